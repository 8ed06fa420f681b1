"""What `tauflux info` finds in a file, and the fit that it proposes. Slow to import."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime

from drivers.recordings import Recording, read_count_table
from processing.errors import InputError
from processing.formats import Mode, RecordFormat
from processing.histogram import choose_grid
from processing.survey import Summary, Survey
from service.analysis.deadtime import choose_deadtime
from service.analysis.reading import Reader, consume
from service.analysis.recipe import Recipe
from service.cli.inputs import Input
from service.cli.terminal import Share, fit_command
from service.cli.units import show, typed

_SAMPLE_RECORDS = 2**18
_MIN_TRIGGERS = 32
_STAND_IN_DEADTIME_S = 25e-9
_STAND_IN_RATE_HZ = 10e3
_STAND_IN = "is a stand-in, and the flux is wrong until you replace it"


@dataclass(frozen=True, kw_only=True)
class Overview:
    """The keys of `tauflux info --json`. The dictionaries are by channel."""

    form: str  # `ptu`, `bare`, `csv` or `counts`
    mode: Mode | None = None
    record_type: str | None = None
    started_at: datetime | None = None
    duration_s: float | None = None
    resolution_s: float
    records: int | None = None
    markers: int | None = None
    photons: dict[int, int]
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
    warnings: list[str]
    advice: list[str]
    fit_command: str | None


def survey_table(source: Input, bin_s: float | None) -> Overview:
    source.check_table()
    table = read_count_table(source.path, bin_s)
    photons = int(table.counts.sum())
    options = {
        "--shots": 10 ** min(len(str(photons)), 15),  # So many that any counts are possible
        "--deadtime": typed(_STAND_IN_DEADTIME_S, "s"),
        "--bin": bin_s and typed(bin_s, "s"),
    }
    return Overview(
        form="counts",
        resolution_s=table.grid.bin_s,
        photons={0: photons},
        bins=table.grid.bins,
        window_s=table.grid.window_s,
        warnings=table.warnings,
        advice=[f"A table holds neither its shots nor the deadtime. Each below {_STAND_IN}."],
        fit_command=fit_command(source.path, options),
    )


def survey_recording(
    source: Input, sync_channel: int | None, follow: Callable[[Share], None]
) -> Overview:
    recording = source.open()
    record_format, fold_rate_hz = recording.info.format, source.fold_rate_hz(recording)
    advice: list[str] = []
    if record_format.mode is Mode.T2 and sync_channel is None and fold_rate_hz is None:
        sync_channel = _find_trigger(recording)
        if sync_channel is not None:
            advice.append(f"Channel {sync_channel} pulses regularly: it is taken as the trigger.")
    survey = Survey(record_format, sync_channel, fold_rate_hz)
    follow(lambda: recording.progress)
    for chunk in recording.chunks():
        consume(survey, chunk)
    summary = survey.summary()
    if sync_channel is not None and not summary.syncs:
        raise InputError(f"channel {sync_channel} has no pulses", "sync_channel")
    options = _propose(source, recording, summary, sync_channel, advice)
    seconds = summary.duration_s
    warnings = [*recording.warnings, *summary.warnings, *_loss_warnings(recording)]
    return Overview(
        **vars(replace(summary, warnings=warnings)),
        form=recording.form,
        mode=record_format.mode,
        record_type=record_format.record_type.label,
        started_at=recording.info.started_at,
        resolution_s=record_format.tick_s,
        rates_hz={channel: n / seconds for channel, n in summary.photons.items() if seconds},
        sync_channel=sync_channel,
        advice=advice,
        fit_command=None if options is None else fit_command(source.path, options),
    )


def _find_trigger(recording: Recording) -> int | None:
    """The input that looks like a laser's trigger, in T2 records that hold no syncs.

    A PicoHarp records its sync as channel 0. A saturated detector pulses regularly too, but at
    the highest rate in the file, so the slowest regular input is taken.
    """

    def sample(sync_channel: int | None) -> Summary:
        survey = Survey(recording.info.format, sync_channel)
        next(Reader(recording).feed_in_steps(survey, [_SAMPLE_RECORDS]))
        return survey.summary()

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
    gaps = sum(mark.gap is not None for mark in marks)
    warnings = [f"events were lost ({', '.join(faults)}): profiles there get a flag"] * bool(faults)
    return warnings + [f"gaps, where the source stopped and started again: {gaps:,}"] * bool(gaps)


def _propose(
    source: Input,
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
    rate_hz, period_s = source.sync_rate_hz, summary.sync_period_s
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
        deadtime_s, _ = choose_deadtime(recipe, Reader(recording))
        advice.append(f"The gaps on channel {channel} give a deadtime of {show(deadtime_s, 's')}.")
    except InputError:
        deadtime = typed(_STAND_IN_DEADTIME_S, "s")
        advice.append(f"The data cannot tell the deadtime. The one below {_STAND_IN}.")
    advice.append("All shots make one profile. If the light changes, add --shots-per-profile.")
    signal_s = summary.signal_window_s.get(channel)
    return {
        "--record-type": source.record_type,
        "--resolution": source.resolution_s and typed(source.resolution_s, "s"),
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
