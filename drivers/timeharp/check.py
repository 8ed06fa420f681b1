"""The check for the owner of a card: do its records agree with its own timer and meters?"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

from drivers.source import SourceError, SourceInfo
from drivers.timeharp.settings import TimeHarpSettings
from drivers.timeharp.source import TimeHarpSource
from processing.formats import Mode
from processing.survey import Tally

SECONDS = 2.0
_LEAST_LIGHT_HZ = 1000


@dataclass(frozen=True)
class Finding:
    subject: str
    measured: str
    passed: bool
    advice: str  # Should it fail


def check_card(settings: TimeHarpSettings, library: str | None = None) -> Iterator[Finding]:
    """Records four times, for `SECONDS` or a little more. Fires only if the settings ask for it."""
    t2 = replace(settings, mode=Mode.T2, resolution_s=None, offset_s=0.0)
    trials: list[tuple[str, Callable[[TimeHarpSettings, str | None], Iterator[Finding]]]] = [
        ("T2", _meters),
        ("T3", _meters),
        ("Stop", _stop),
        ("Restart", _restart),
    ]
    for name, trial in trials:
        try:
            for found in trial(replace(settings, mode=Mode.T3) if name == "T3" else t2, library):
                yield replace(found, subject=f"{name}: {found.subject}")
        except SourceError as error:
            yield Finding(name, "no recording", False, str(error))


def _meters(settings: TimeHarpSettings, library: str | None) -> Iterator[Finding]:
    info, tallies = _record(TimeHarpSource(settings, SECONDS, library))
    tally, card = tallies[0], info.settings
    light_hz = sum(tally.photons.values()) / SECONDS
    advice = "give the detector steady light of 1 kHz to 1 MHz, and check its level_v"
    yield Finding("light", f"{light_hz:,.0f} Hz", light_hz > _LEAST_LIGHT_HZ, advice)
    yield _compare(
        "time", tally.duration_s, SECONDS, "s", 0.01 * SECONDS, "the tick or sync period is wrong"
    )
    sync_hz, advice = card["sync_rate_hz"], "check the laser, sync.level_v and sync_divider"
    margin_hz = max(0.02 * sync_hz, 20) if sync_hz else -1
    yield _compare("sync", tally.syncs / SECONDS, sync_hz, "Hz", margin_hz, advice)
    for channel, rate_hz in enumerate(card["input_rates_hz"]):
        if card["inputs"][channel]["enabled"]:
            found_hz, margin_hz = tally.photons.get(channel, 0) / SECONDS, max(0.3 * rate_hz, 300)
            advice = "the light is not steady, or photons are lost"
            yield _compare(f"channel {channel}", found_hz, rate_hz, "Hz", margin_hz, advice)


def _stop(settings: TimeHarpSettings, library: str | None) -> Iterator[Finding]:
    _, tallies = _record(TimeHarpSource(settings, None, library), SECONDS)
    found_s = tallies[0].duration_s
    measured = f"{found_s:.3f} s, stopped after {SECONDS:g}"
    advice = "the records do not end at the stop"
    yield Finding("time", measured, SECONDS - 0.1 < found_s < SECONDS + 1, advice)


def _restart(settings: TimeHarpSettings, library: str | None) -> Iterator[Finding]:
    """As at the end of the card's timer, after 100 hours."""
    part_s = max(SECONDS / 2, 0.2)
    source = TimeHarpSource(settings, 3 * part_s, library, timer_ms=round(part_s * 1e3))
    found_s = [tally.duration_s for tally in _record(source)[1]]
    passed = len(found_s) == 3 and all(abs(each - part_s) < 0.1 * part_s for each in found_s)
    measured = f"{', '.join(f'{each:.3f}' for each in found_s)} s for three of {part_s:g}"
    yield Finding(
        "times", measured, passed, "the card does not restart cleanly when its timer ends"
    )


def _compare(
    subject: str, found: float, expected: float, unit: str, margin: float, advice: str
) -> Finding:
    measured = f"{found:,.6g} {unit} in the records, {expected:,.6g} by the card"
    return Finding(subject, measured, abs(found - expected) <= margin, advice)


def _record(source: TimeHarpSource, stop_s: float = math.inf) -> tuple[SourceInfo, list[Tally]]:
    """With a tally for each stretch between gaps. Counting may compile, so it comes afterwards."""
    with closing(source):
        info = source.open()
        deadline, chunks = time.monotonic() + stop_s, []
        for chunk in source.chunks(lambda: time.monotonic() > deadline):
            if chunk.faults:
                causes = source.status()["warnings"] or sorted(chunk.faults)
                raise SourceError(f"events were lost: {'; '.join(causes)}")
            chunks.append(replace(chunk, records=chunk.records.copy()))
    tallies = [Tally(info.format)]
    for chunk in chunks:
        tallies += [Tally(info.format)] if chunk.gap else []
        tallies[-1].feed(chunk.records)
    return info, tallies
