"""`tauflux info`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from service.cli import options
from service.cli.errors import blaming
from service.cli.terminal import Share, name_of, progress_bar, say, say_table, to_json, warn
from service.cli.units import show

if TYPE_CHECKING:
    from service.cli.overview import Overview


def info(
    context: typer.Context,
    files: options.Files,
    sync_channel: options.SyncChannel = None,
    sync_rate_hz: options.SyncRate = None,
    record_type: options.RecordType = None,
    resolution_s: options.Resolution = None,
    bin_s: options.TableBin = None,
    timezone: options.Timezone = None,
    skip_bad_rows: options.SkipBadRows = False,
    as_json: options.Json = False,
) -> None:
    """Say what a file holds, or several as one, and how to fit it."""
    with blaming(None if files[1:] else files[0]), progress_bar(name_of(files)) as follow:
        overview = _look(files, context.params, follow)
    if as_json:
        print(to_json(vars(overview), indent=2))
        return
    say(name_of(files))
    (_print_counts if overview.mode is None else _print_recording)(overview)
    warn(overview.warnings)
    say("", *overview.advice)
    if overview.fit_command:
        say("Start from:", f"  {overview.fit_command}")


def _look(
    paths: Sequence[Path], given: Mapping[str, Any], follow: Callable[[Share], None]
) -> "Overview":
    """`given` holds the parsed options, by their parameters' names."""
    from service.cli.inputs import file_options
    from service.cli.overview import survey
    from service.inputs import open_files

    with open_files(paths, replace(file_options(given), bin_s=given.get("bin_s"))) as source:
        return survey(source, paths, given.get("sync_channel"), follow)


def _print_counts(overview: "Overview") -> None:
    assert overview.window_s is not None
    form = "a table of" if overview.form == "counts" else overview.form
    rows = [("form", f"{form} counts, without time tags")]
    if overview.started_at is not None:
        rows += [
            ("started", f"{overview.started_at:%Y-%m-%d %H:%M:%S} UTC"),
            ("duration", show(overview.duration_s, "s", 6)),
            ("shots", f"{overview.shots:,}, in accumulations: {overview.accumulations:,}"),
        ]
    for name, value in overview.metadata.items():
        what, _, unit = name.partition("_")
        rows.append((what, f"{value:g} {unit}" if unit else value))
    say_table([*rows, ("window", _span(overview.window_s))], left=2)
    channels = [
        (
            each["label"],
            each["twin"] or "-",
            f"{each['bins']:,} of {show(each['bin_s'], 's', 6)}",
            "-" if each["photons"] is None else f"{each['photons']:,}",
            show(each["peak_rate_hz"], "Hz", 3),
        )
        for each in overview.channels
    ]
    say("")
    say_table([("channel", "twin", "bins", "photons", "peak rate"), *channels], left=2)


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
