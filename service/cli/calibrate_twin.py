"""`tauflux calibrate`, for counts with an analog twin. Slow to import."""

from collections.abc import Sequence
from pathlib import Path

from processing.errors import InputError
from service.analysis.recipe import Recipe
from service.analysis.twins import measure_twin
from service.cli.outputs import replacing
from service.cli.terminal import say, say_table, to_json, warn
from service.exports.twin_plot import twin_figures, twin_rows, write_twin_plot
from service.inputs.histograms import Histograms
from service.inputs.offline import left_out_warnings


def calibrate_twin(
    source: Histograms, recipe: Recipe, outputs: Sequence[Path], as_json: bool
) -> None:
    if all(channel.counting for channel in source.contents().channels):
        raise InputError(
            "this holds counts, with no time tags and no analog signal to calibrate by"
        )
    measured = measure_twin(source.accumulations(), recipe.channel, recipe.merge_channel)
    warnings = [*left_out_warnings(source.left_out), *source.warnings()]
    document = {**twin_figures(measured), "warnings": warnings}
    for output in outputs:
        with replacing(output) as part:
            if output.suffix.lower() == ".png":
                write_twin_plot(part, measured)
            else:
                part.write_text(to_json(document) + "\n", "ascii")
    if as_json:
        print(to_json(document))
        return
    warn(warnings, source.name)
    say(f"{source.name}: {measured.title}")
    say_table(twin_rows(measured.found), left=2)
    say(*(f"Wrote {output}" for output in outputs))
