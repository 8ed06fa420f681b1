"""`tauflux fit`."""

import sys
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from processing.errors import InputError
from service.cli import options, units
from service.cli.errors import BAD_INPUT, refuse
from service.cli.options import quantity
from service.cli.outputs import check_outputs
from service.cli.terminal import Share, name_of, progress_bar, stem_of

if TYPE_CHECKING:
    from service.cli.inputs import Asked
    from service.cli.reports import Report

OUTPUT_SUFFIXES = (".nc", ".csv", ".png")
_NAME = "{name}"


def fit(
    context: typer.Context,
    files: options.Files,
    deadtime_s: options.Deadtime = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="A .nc, .csv or .png file; repeat it for several. The files are one analysis, "
            "unless OUT has {name}, which stands for the name of each.",
        ),
    ] = None,
    channel: options.Channel = 0,
    window_s: options.Window = None,
    bin_s: options.Bin = None,
    shots_per_profile: Annotated[
        int | None,
        quantity("--shots-per-profile", units.count, "N", "Default: one profile of all shots."),
    ] = None,
    profile_s: Annotated[
        float | None,
        quantity(
            "--profile-time",
            units.duration_s,
            "TIME",
            "In place of a number of shots, 10s. Profiles begin at whole multiples, in UTC.",
        ),
    ] = None,
    shot_cycle: options.ShotCycle = 1,
    shot_phase: options.ShotPhase = 0,
    holdoff_s: options.Holdoff = None,
    gate_s: options.Gate = None,
    deadtime_uncertainty_s: options.DeadtimeUncertainty = None,
    deadtime_table: Annotated[
        Path | None,
        typer.Option(
            "--deadtime-table",
            metavar="FILE",
            help="Counts without tags: the maker's factors by counted rate, for --deadtime.",
        ),
    ] = None,
    merge_channel: options.Merge = None,
    merge_deadtime_s: Annotated[
        Any,
        quantity(
            "--merge-deadtime", units.deadtime_s, "TIME|auto", "Of a second counter. Default: auto."
        ),
    ] = None,
    merge_holdoff_s: Annotated[
        Any, quantity("--merge-holdoff", units.deadtime_s, "TIME|auto", "Likewise.")
    ] = None,
    merge_lag_s: Annotated[
        float | None,
        quantity(
            "--merge-lag", units.time_s, "TIME", "How late an analog channel is. Default: measured."
        ),
    ] = None,
    merge_gain: Annotated[
        float | None,
        quantity(
            "--merge-gain",
            units.ratio,
            "X",
            "Its signal over the first's; mV per MHz if analog. Default: measured.",
        ),
    ] = None,
    merge_gain_uncertainty: Annotated[
        float | None,
        quantity("--merge-gain-uncertainty", units.ratio, "X", "One standard deviation of that."),
    ] = None,
    model: Annotated[
        Literal["deadtime", "poisson", "muller"],
        typer.Option("--model", case_sensitive=False, help="The others are for comparison."),
    ] = "deadtime",
    basis: options.Basis = "spline",
    refit: options.Refit = True,
    max_order: options.MaxOrder = 12,
    range_offset_m: Annotated[
        float | None,
        quantity("--range-offset", units.range_m, "LENGTH", "Added to ct/2 to give the range."),
    ] = None,
    background: Annotated[
        str | None,
        typer.Option(
            "--background",
            metavar="NEAR:FAR",
            help="Take the background from these ranges, 2.5km:3km. Default: where there is "
            "no signal.",
        ),
    ] = None,
    calibration_path: Annotated[
        Path | None,
        typer.Option(
            "--calibration",
            metavar="FILE.json",
            help="Remove the afterpulses that `tauflux calibrate` measured.",
        ),
    ] = None,
    sync_channel: options.SyncChannel = None,
    sync_rate_hz: options.SyncRate = None,
    laser_period_s: Annotated[
        float | None,
        quantity(
            "--laser-period", units.time_s, "TIME", "T2: between two shots. Default: measured."
        ),
    ] = None,
    record_type: options.RecordType = None,
    resolution_s: options.Resolution = None,
    shots: options.Shots = None,
    timezone: options.Timezone = None,
    skip_bad_rows: options.SkipBadRows = False,
    site: Annotated[
        str | None, typer.Option("--site", metavar="TEXT", help="For netCDF, like the next seven.")
    ] = None,
    notes: Annotated[str | None, typer.Option("--notes", metavar="TEXT", help="Any text.")] = None,
    latitude_deg: Annotated[
        float | None, quantity("--latitude", units.angle_deg, "ANGLE", "North, 50.9deg.")
    ] = None,
    longitude_deg: Annotated[
        float | None, quantity("--longitude", units.angle_deg, "ANGLE", "East, -105.3deg.")
    ] = None,
    altitude_m: Annotated[
        float | None, quantity("--altitude", units.length_m, "LENGTH", "Above sea level, 1650m.")
    ] = None,
    wavelength_m: Annotated[
        float | None, quantity("--wavelength", units.wavelength_m, "LENGTH", "The laser's, 532nm.")
    ] = None,
    zenith_deg: Annotated[
        float | None, quantity("--zenith", units.angle_deg, "ANGLE", "0deg points straight up.")
    ] = None,
    azimuth_deg: Annotated[
        float | None, quantity("--azimuth", units.angle_deg, "ANGLE", "Clockwise from north.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Fit deadtime-corrected profiles to files, with no server.

    \b
    tauflux fit run.ptu --deadtime 29.1ns --window 28ns:34ns --bin 25ps -o run.png
    tauflux fit night/* --channel BC1 --deadtime auto --profile-time 5min -o night.nc
    tauflux fit night/*.ptu --deadtime auto --shots-per-profile 1000 -o "out/{name}.nc"
    """
    jobs = _jobs(files, outputs or [], [calibration_path, deadtime_table])

    from service.cli.inputs import Asked
    from service.cli.reports import JsonReport, TextReport
    from service.settings import load_settings

    asked = Asked.of(context.params)
    scheduler = load_settings().scheduler
    report = JsonReport() if as_json else TextReport()
    failed = False
    for paths, written in jobs:
        report.begin(paths)
        try:
            with progress_bar(name_of(paths), not (as_json and sys.stdout.isatty())) as follow:
                failed |= not _fit_together(paths, written, asked, scheduler, report, follow)
        except BrokenPipeError:
            raise
        except (InputError, OSError) as error:
            failed = True
            report.failed(error)
            refuse(error, None if paths[1:] else paths[0])
        else:
            report.done(written)
    report.close()
    if failed:
        raise typer.Exit(BAD_INPUT)


def _jobs(
    files: list[Path], outputs: list[str], also_read: list[Path | None]
) -> list[tuple[list[Path], list[Path]]]:
    """Each analysis's files and outputs."""
    if all(_NAME in output for output in outputs):
        jobs = [
            ([path], [Path(output.replace(_NAME, stem_of(path))) for output in outputs])
            for path in files
        ]
    elif files[1:] and any(_NAME in output for output in outputs):
        raise InputError(
            f"with {_NAME} each file is analysed alone, and without it all as one: "
            "put it in every output, or in none",
            "output",
        )
    else:
        jobs = [(files, [Path(output.replace(_NAME, stem_of(files[0]))) for output in outputs])]
    targets = chain.from_iterable(written for _, written in jobs)
    check_outputs(targets, OUTPUT_SUFFIXES, [*files, *filter(None, also_read)])
    return jobs


def _fit_together(
    paths: list[Path],
    written: list[Path],
    asked: "Asked",
    scheduler: str | None,
    report: "Report",
    follow: Callable[[Share], None],
) -> bool:
    """Returns whether every file could be used."""
    from service.cli.results import write_results
    from service.inputs import open_files
    from service.workers.ordered import fit_in_order

    with open_files(paths, asked.files) as source:
        report.opened(source)
        analysis = asked.analyse(source)
        report.planned(analysis.description)
        follow(analysis.progress)
        fitted = fit_in_order(analysis.plan, analysis.profiles, scheduler)
        write_results(written, analysis.description, report.adding(fitted))
    return not source.left_out
