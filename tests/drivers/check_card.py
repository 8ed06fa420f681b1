"""The check for an owner of a real card; see docs/card.md. Only naming this file runs it.

    pytest -s tests/drivers/check_card.py

TAUFLUX_CHECK_SETTINGS holds the source's settings as JSON. Nothing fires unless they ask for it.
"""

import json
import os
import time
from contextlib import closing

import pytest
from pydantic import TypeAdapter

from drivers.timeharp import TimeHarpSettings, TimeHarpSource, list_devices
from processing.survey import Tally

SECONDS = 2.0


def record(mode, duration_s=None, stop_after_s=float("inf")):
    """Returns the tally of each stretch between gaps, and the card's own rates."""
    fields = json.loads(os.environ.get("TAUFLUX_CHECK_SETTINGS", "{}")) | {"mode": mode}
    settings = TypeAdapter(TimeHarpSettings).validate_python(fields)
    with closing(TimeHarpSource(settings, duration_s)) as source:
        info = source.open()
        print(f"\n{info.format}\n{info.settings}")
        tallies, deadline = [Tally(info.format)], time.monotonic() + stop_after_s
        for chunk in source.chunks(lambda: time.monotonic() > deadline):
            assert not chunk.faults, source.status()["warnings"]
            if chunk.gap:
                tallies.append(Tally(info.format))
            tallies[-1].feed(chunk.records)
        print(source.status(), [(tally.duration_s, tally.photons) for tally in tallies])
    return tallies, info.settings


def test_the_card_is_found():
    devices = list_devices()
    print(f"\n{devices}")
    assert devices.problems == ()
    assert not all(card.busy for card in devices.cards)


@pytest.mark.parametrize("mode", ["T2", "T3"])
def test_the_records_agree_with_the_timer_and_the_rate_meters(mode):
    (tally,), card = record(mode, SECONDS)
    assert sum(tally.photons.values()) > 1000 * SECONDS, "give the detector some steady light"
    assert tally.duration_s == pytest.approx(SECONDS, rel=0.01), "the tick or period is wrong"
    assert tally.syncs / SECONDS == pytest.approx(card["sync_rate_hz"], rel=0.02, abs=20)
    for channel, rate_hz in enumerate(card["input_rates_hz"]):
        if card["inputs"][channel]["enabled"]:
            photons = tally.photons.get(channel, 0)
            assert photons / SECONDS == pytest.approx(rate_hz, rel=0.3, abs=300)


def test_a_stop_keeps_the_records_up_to_it():
    (tally,), _ = record("T2", stop_after_s=SECONDS)
    assert SECONDS - 0.1 < tally.duration_s < SECONDS + 1


def test_a_run_goes_on_past_the_timers_limit(monkeypatch):
    monkeypatch.setattr("drivers.timeharp.source.MAX_MEASUREMENT_MS", 1000)
    tallies, _ = record("T2", 3.0)
    assert [tally.duration_s for tally in tallies] == pytest.approx([1.0] * 3, abs=0.1)
