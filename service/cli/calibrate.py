"""`tauflux calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli import options
from service.cli.errors import blaming
from service.cli.outputs import check_outputs, replacing
from service.cli.terminal import progress_bar, say, say_table, to_json, warn
from service.cli.units import show

if TYPE_CHECKING:
    from processing.calibration import Calibration


def calibrate(
    context: typer.Context,
    paths: options.Files,
    channel: options.Channel = 0,
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="A .png plot, or a .json for `fit --calibration`. Give it twice for both.",
        ),
    ] = None,
    sync_channel: options.SyncChannel = None,
    sync_rate_hz: options.SyncRate = None,
    record_type: options.RecordType = None,
    resolution_s: options.Resolution = None,
    merge_channel: options.Merge = None,
    skip_bad_rows: options.SkipBadRows = False,
    as_json: options.Json = False,
) -> None:
    """Measure a detector's deadtime, hold-off and afterpulsing, or a counter's analog twin."""
    check_outputs(outputs or [], (".png", ".json"), paths)

    from processing.errors import InputError
    from service.analysis.recipe import Recipe
    from service.cli.calibrate_twin import calibrate_twin
    from service.cli.inputs import file_options, from_options
    from service.exports.calibration_plot import write_calibration_plot
    from service.inputs import calibrating, open_files
    from service.inputs.histograms import Histograms

    blamed = paths[0] if len(paths) == 1 else None
    with blaming(blamed), open_files(paths, file_options(context.params)) as source:
        recipe = from_options(Recipe, {**context.params, "deadtime_s": "auto"})
        if isinstance(source, Histograms):
            calibrate_twin(source, recipe, outputs or [], as_json)
            return
        if merge_channel is not None:
            raise InputError("time tags are calibrated one channel at a time", "merge_channel")
        with progress_bar(paths[0].name) as follow:
            follow(lambda: source.recording.progress)
            calibration = calibrating.calibrate(source, recipe)

    document = {"channel": channel, **calibration.to_json()}
    for output in outputs or []:
        with replacing(output) as part:
            if output.suffix.lower() == ".png":
                write_calibration_plot(
                    part, calibration, f"{Path(source.name).name}, channel {channel}"
                )
            else:
                part.write_text(to_json(document) + "\n", "ascii")
    if as_json:
        print(to_json(document))
    else:
        warn(calibration.warnings, source.name)
        say(f"{source.name}: channel {channel}")
        _print(calibration)
        say(*(f"Wrote {output}" for output in outputs or []))


def _print(calibration: "Calibration") -> None:
    from service.exports.calibration_plot import afterpulse_text, deadtime_text, holdoff_text

    sharp = calibration.edge_width_s < calibration.tick_s
    width = "under one tick" if sharp else f"{show(calibration.edge_width_s, 's', 2)} rms"
    rows = [
        ("deadtime", deadtime_text(calibration)),
        ("afterpulses", afterpulse_text(calibration)),
        ("hold-off", holdoff_text(calibration)),
        ("edge width", width),
        ("photons", f"{calibration.photons:,}"),
        ("short gaps", f"{calibration.short_gaps:,} under two deadtimes"),
    ]
    say_table(rows, left=2)
