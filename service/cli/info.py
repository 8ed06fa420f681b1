"""`tauflux info`."""

from typing import TYPE_CHECKING

from service.cli import options
from service.cli.errors import blaming
from service.cli.terminal import progress_bar, say, say_table, to_json, warn
from service.cli.units import show

if TYPE_CHECKING:
    from service.cli.overview import Overview


def info(
    path: options.File,
    sync_channel: options.SyncChannel = None,
    sync_rate_hz: options.SyncRate = None,
    record_type: options.RecordType = None,
    resolution_s: options.Resolution = None,
    bin_s: options.TableBin = None,
    as_json: options.Json = False,
) -> None:
    """Say what a file holds, and how to fit it."""
    from drivers.recordings import is_count_table
    from service.cli.inputs import Input
    from service.cli.overview import survey_recording, survey_table

    source = Input(path, record_type, resolution_s, sync_rate_hz)
    with blaming(path), progress_bar(path.name) as follow:
        if is_count_table(path):
            overview = survey_table(source, bin_s)
        else:
            overview = survey_recording(source, sync_channel, follow)
    if as_json:
        print(to_json(vars(overview), indent=2))
        return
    say(str(path))
    if overview.mode is None:
        _print_table(overview)
    else:
        _print_recording(overview)
    warn(overview.warnings)
    say("", *overview.advice)
    if overview.fit_command:
        say("Start from:", f"  {overview.fit_command}")


def _print_table(overview: "Overview") -> None:
    assert overview.window_s is not None
    rows = [
        ("form", "a table of counts, without time tags"),
        ("bins", f"{overview.bins:,} of {show(overview.resolution_s, 's', 6)}"),
        ("window", _span(overview.window_s)),
        ("photons", f"{overview.photons[0]:,}"),
    ]
    say_table(rows, left=2)


def _print_recording(overview: "Overview") -> None:
    form = {"ptu": "PTU", "bare": "bare records", "csv": "time tags as CSV"}[overview.form]
    started = overview.started_at
    rows = [
        ("form", f"{form}, {overview.record_type}"),
        ("started", "unknown" if started is None else f"{started:%Y-%m-%d %H:%M:%S}"),
        ("duration", show(overview.duration_s, "s")),
        ("tick", show(overview.resolution_s, "s", 6)),
        ("records", f"{overview.records:,}"),
        ("markers", f"{overview.markers:,}"),
        ("syncs", _syncs(overview)),
    ]
    say_table(rows, left=2)
    channels = [
        (
            str(channel),
            f"{photons:,}",
            show(overview.rates_hz.get(channel), "Hz"),
            show(overview.shortest_gap_s.get(channel), "s"),
            _signal(overview, channel),
        )
        for channel, photons in overview.photons.items()
    ]
    if channels:
        say("")
        say_table([("channel", "photons", "rate", "shortest gap", "signal"), *channels])


def _syncs(overview: "Overview") -> str:
    parts = [f"{overview.syncs:,}" if overview.syncs else "none"]
    if overview.sync_channel is not None:
        parts[0] += f" on channel {overview.sync_channel}"
    if period_s := overview.sync_period_s:
        rate = f"{show(1 / period_s, 'Hz', 7)} (every {show(period_s, 's', 6)})"
        parts.append(f"at {rate}" if overview.syncs else f"folded at {rate}")
    if overview.sync_jitter_s is not None:
        parts.append(f"jitter {show(overview.sync_jitter_s, 's', 2)} rms")
        gaps = f"gaps: {overview.sync_gaps:,}, up to {show(overview.longest_sync_gap_s, 's')}"
        parts.append(gaps if overview.sync_gaps else "no gaps")
    return ", ".join(parts)


def _signal(overview: "Overview", channel: int) -> str:
    if channel == overview.sync_channel:
        return "the trigger"
    if window_s := overview.signal_window_s.get(channel):
        return _span(window_s)
    return "flat" if overview.sync_period_s else "-"


def _span(window_s: tuple[float, float]) -> str:
    from processing.profiles import METRES_PER_SECOND_OF_DELAY

    delays = " to ".join(show(edge, "s") for edge in window_s)
    ranges = " to ".join(show(edge * METRES_PER_SECOND_OF_DELAY, "m") for edge in window_s)
    return f"{delays} ({ranges})"
