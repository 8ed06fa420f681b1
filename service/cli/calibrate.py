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
    path: options.File,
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
    as_json: options.Json = False,
) -> None:
    """Measure a detector's deadtime, hold-off and afterpulsing."""
    check_outputs(outputs or [], (".png", ".json"), [path])

    from processing.calibration import Calibrator
    from service.analysis.plan import check_mode
    from service.analysis.reading import consume
    from service.analysis.recipe import Recipe
    from service.cli.inputs import Input, from_options
    from service.exports.calibration_plot import write_calibration_plot

    with blaming(path), progress_bar(path.name) as follow:
        source = Input(path, record_type, resolution_s, sync_rate_hz)
        recording = source.open()
        follow(lambda: recording.progress)
        fold_rate_hz = source.fold_rate_hz(recording)
        asked = {**context.params, "deadtime_s": "auto", "sync_rate_hz": fold_rate_hz}
        check_mode(from_options(Recipe, asked), recording.info.format)
        calibrator = Calibrator(recording.info.format, channel, sync_channel, fold_rate_hz)
        for chunk in recording.chunks():
            consume(calibrator, chunk)
        calibration = calibrator.result()

    warnings = [*recording.warnings, *calibration.warnings]
    document = {"channel": channel, **calibration.to_json(), "warnings": warnings}
    for output in outputs or []:
        with replacing(output) as part:
            if output.suffix.lower() == ".png":
                write_calibration_plot(part, calibration, f"{path.name}, channel {channel}")
            else:
                part.write_text(to_json(document) + "\n", "ascii")
    if as_json:
        print(to_json(document))
    else:
        warn(warnings, path)
        say(f"{path}: channel {channel}")
        _print(calibration)
        say(*(f"Wrote {output}" for output in outputs or []))


def _print(calibration: "Calibration") -> None:
    from service.exports.calibration_plot import afterpulse_text, deadtime_text, holdoff_text

    sharp = calibration.edge_width_s < calibration.tick_s
    width = "under one tick" if sharp else f"{show(calibration.edge_width_s, 's', 2)} rms"
    rows = [
        ("deadtime", deadtime_text(calibration)),
        ("hold-off", holdoff_text(calibration)),
        ("afterpulses", afterpulse_text(calibration)),
        ("edge width", width),
        ("photons", f"{calibration.photons:,}"),
        ("short gaps", f"{calibration.short_gaps:,} under two deadtimes"),
    ]
    say_table(rows, left=2)
