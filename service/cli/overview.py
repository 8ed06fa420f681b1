"""What `tauflux info` finds in a file, and the fit that it proposes. Slow to import."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import singledispatch
from pathlib import Path
from typing import Any

from drivers.recordings import NEXT_FILE, Recording
from processing.errors import InputError
from processing.formats import Mode, RecordFormat
from processing.histogram import choose_grid
from processing.survey import Summary, Survey
from service.analysis.clock import sync_count_warnings
from service.analysis.deadtime import choose_detector
from service.analysis.reading import Reader, consume
from service.analysis.recipe import Recipe
from service.cli.counts import STAND_IN, STAND_IN_DEADTIME_S, survey_counts
from service.cli.terminal import Share, fit_command
from service.cli.units import show, typed
from service.inputs import Input
from service.inputs.histograms import Histograms
from service.inputs.offline import left_out_warnings

_SAMPLE_RECORDS = 2**18
_MIN_TRIGGERS = 32
_STAND_IN_RATE_HZ = 10e3


@dataclass(frozen=True, kw_only=True)
class Overview:
    """The keys of `tauflux info --json`. The dictionaries are by channel."""

    form: str  # `ptu`, `bare`, `csv`, `counts`, or a lidar's format
    files: int = 1
    mode: Mode | None = None
    record_type: str | None = None
    started_at: datetime | None = None
    duration_s: float | None = None
    resolution_s: float
    records: int | None = None
    markers: int | None = None
    photons: dict[Any, int]
    rates_hz: dict[int, float] = field(default_factory=dict)
    shortest_gap_s: dict[int, float] = field(default_factory=dict)
    signal_window_s: dict[int, tuple[float, float]] = field(default_factory=dict)
    syncs: int | None = None
    sync_channel: int | None = None
    sync_period_s: float | None = None
    sync_jitter_s: float | None = None
    sync_gaps: int | None = None
    longest_sync_gap_s: float | None = None
    bins: int | None = None
    window_s: tuple[float, float] | None = None
    accumulations: int | None = None
    shots: int | None = None
    channels: list[dict[str, Any]] = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict)
    warnings: list[str]
    advice: list[str]
    fit_command: str | None


def survey(
    source: Input, paths: Sequence[Path], sync_channel: int | None, follow: Callable[[Share], None]
) -> Overview:
    found = _survey(source, sync_channel, follow)
    given, proposed = source.files[0].options, found.pop("options")
    options = {
        "--record-type": given.record_type,
        "--resolution": given.resolution_s and typed(given.resolution_s, "s"),
        "--timezone": given.timezone,
        "--skip-bad-rows": given.skip_bad_rows,
        "--bin": given.bin_s and typed(given.bin_s, "s"),
    }
    left_out = left_out_warnings(source.left_out)
    found["warnings"] = [*left_out, *source.repeated, *source.warnings(), *found["warnings"]]
    return Overview(
        **found,
        files=len(source.files),
        metadata=source.metadata(),
        fit_command=None if proposed is None else fit_command(paths, options | proposed),
    )


@singledispatch
def _survey(
    source: Input, sync_channel: int | None, follow: Callable[[Share], None]
) -> dict[str, Any]:
    """Fields of the overview, and the `options` of a fit."""
    recording, given_hz = source.recording, source.files[0].options.t3_sync_rate_hz
    record_format, fold_rate_hz = recording.info.format, source.folding_rate_hz(given_hz)
    advice: list[str] = []
    if record_format.mode is Mode.T2 and sync_channel is None and fold_rate_hz is None:
        sync_channel = _find_trigger(recording)
        if sync_channel is not None:
            advice.append(f"Channel {sync_channel} pulses regularly: it is taken as the trigger.")
    surveyed = Survey(record_format, sync_channel, fold_rate_hz)
    follow(lambda: recording.progress)
    for chunk in recording.chunks():
        consume(surveyed, chunk)
    summary = surveyed.summary()
    if sync_channel is not None and not summary.syncs:
        raise InputError(f"channel {sync_channel} has no pulses", "sync_channel")
    options = _propose(given_hz, recording, summary, sync_channel, advice)
    seconds = summary.duration_s
    miscounted = sync_count_warnings(recording.info, seconds, sum(summary.photons.values()))
    return vars(summary) | {
        "form": recording.form,
        "mode": record_format.mode,
        "record_type": record_format.record_type.label,
        "started_at": recording.info.started_at,
        "resolution_s": record_format.tick_s,
        "rates_hz": {channel: n / seconds for channel, n in summary.photons.items() if seconds},
        "sync_channel": sync_channel,
        "warnings": [*summary.warnings, *miscounted, *_loss_warnings(recording)],
        "advice": advice,
        "options": options,
    }


_survey.register(Histograms, lambda source, _, follow: survey_counts(source, follow))


def _find_trigger(recording: Recording) -> int | None:
    """The input that looks like a laser's trigger, in T2 records that hold no syncs.

    A PicoHarp records its sync as channel 0. A saturated detector pulses regularly too, but at
    the highest rate in the file, so the slowest regular input is taken.
    """

    def sample(sync_channel: int | None) -> Summary:
        surveyed = Survey(recording.info.format, sync_channel)
        next(Reader(recording).feed_in_steps(surveyed, [_SAMPLE_RECORDS]))
        return surveyed.summary()

    first = sample(None)
    if first.syncs > 1 or len(first.photons) < 2:
        return None
    for channel, pulses in sorted(first.photons.items(), key=lambda item: item[1]):
        if pulses >= _MIN_TRIGGERS and (tried := sample(channel)).sync_period_s:
            steady = (tried.sync_jitter_s or 0.0) < 0.1 * tried.sync_period_s
            if steady and tried.sync_gaps < 0.1 * pulses:
                return channel
    return None


def _loss_warnings(recording: Recording) -> list[str]:
    marks = recording.marks()
    faults = sorted({fault.replace("_", " ") for mark in marks for fault in mark.faults})
    gaps = sum(mark.gap is not None and mark.gap.reason != NEXT_FILE for mark in marks)
    warnings = [f"events were lost ({', '.join(faults)}): profiles there get a flag"] * bool(faults)
    return warnings + [f"gaps, where the source stopped and started again: {gaps:,}"] * bool(gaps)


def _propose(
    given_hz: float | None,
    recording: Recording,
    summary: Summary,
    sync_channel: int | None,
    advice: list[str],
) -> dict[str, object] | None:
    """Options with which `tauflux fit` works on this file. Adds to `advice`."""
    detectors = [channel for channel in summary.photons if channel != sync_channel]
    if not detectors:
        advice.append("No detector's channel has photons, so there is nothing to fit.")
        return None
    channel = min(detectors, key=lambda each: (each not in summary.signal_window_s, each))
    rate_hz, period_s = given_hz, summary.sync_period_s
    if period_s is None:
        sync_channel = None
        rate_hz = max(_STAND_IN_RATE_HZ, 10 ** math.ceil(2 - math.log10(summary.duration_s or 1)))
        rate_hz = min(rate_hz, 1e9, 0.1 / recording.info.format.tick_s)
        advice.append(
            "There are no syncs to count delays from. The --sync-rate below suits steady light; "
            "for a pulsed laser give its exact rate, or its trigger's input as --sync-channel."
        )
    deadtime = "auto"
    recipe = Recipe(
        deadtime_s="auto",
        channel=channel,
        sync_channel=sync_channel,
        sync_rate_hz=rate_hz if recording.info.format.mode is Mode.T2 else None,
    )
    try:
        deadtime_s = float(choose_detector(recipe, Reader(recording))[0].deadtime_s)
        advice.append(f"The gaps on channel {channel} give a deadtime of {show(deadtime_s, 's')}.")
    except InputError:
        deadtime = typed(STAND_IN_DEADTIME_S, "s")
        advice.append(f"The data cannot tell the deadtime. The one below {STAND_IN}.")
    advice.append("All shots of a file make one profile. For shorter ones add --profile-time.")
    signal_s = summary.signal_window_s.get(channel)
    return {
        "--sync-channel": sync_channel,
        "--sync-rate": rate_hz and typed(rate_hz, "Hz"),
        "--channel": channel,
        "--deadtime": deadtime,
        "--window": signal_s and _round_window(recording.info.format, period_s, signal_s),
    }


def _round_window(
    record_format: RecordFormat, period_s: float | None, signal_s: tuple[float, float]
) -> str | None:
    """Round numbers about the signal, or None where the default window serves as well."""
    first_s, last_s = choose_grid(record_format, period_s).window_s
    if signal_s[1] - signal_s[0] > (last_s - first_s) / 2:
        return None
    step_s = 10.0 ** math.floor(math.log10((signal_s[1] - signal_s[0]) / 4))
    start_s = max(math.floor(signal_s[0] / step_s) * step_s, first_s)
    end_s = min(math.ceil(signal_s[1] / step_s) * step_s, last_s)
    return f"{typed(start_s, 's')}:{typed(end_s, 's')}"
