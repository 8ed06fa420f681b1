"""`tauflux evaluate`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from processing.errors import InputError
from service.cli import options, units
from service.cli.errors import BAD_INPUT, cause, refuse
from service.cli.options import quantity
from service.cli.terminal import progress_bar, say, say_table, to_json, warn

if TYPE_CHECKING:
    from processing.profiles import Histogram
    from service.cli.inputs import Asked
    from service.inputs.offline import FileAnalysis


def evaluate(
    context: typer.Context,
    files: options.Files,
    reference: Annotated[
        Path,
        typer.Option(
            "--reference",
            metavar="LOWFLUX",
            help="The same target, dimmed until deadtime does not matter.",
        ),
    ],
    deadtime_s: options.Deadtime,
    channel: options.Channel = 0,
    window_s: options.Window = None,
    bin_s: options.Bin = None,
    shot_cycle: options.ShotCycle = 1,
    shot_phase: options.ShotPhase = 0,
    holdoff_s: options.Holdoff = None,
    gate_s: options.Gate = None,
    deadtime_uncertainty_s: options.DeadtimeUncertainty = None,
    basis: options.Basis = "spline",
    refit: options.Refit = True,
    max_order: options.MaxOrder = 12,
    sync_channel: options.SyncChannel = None,
    sync_rate_hz: options.SyncRate = None,
    record_type: options.RecordType = None,
    resolution_s: options.Resolution = None,
    shots: options.Shots = None,
    skip_bad_rows: options.SkipBadRows = False,
    reference_shots: Annotated[
        int | None,
        quantity("--reference-shots", units.count, "N", "The same for a scaler's reference."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Score each model against a low-flux reference.

    The neutral-density experiment: record one target through several filters. A model that
    corrects deadtime finds the reference's shape in every FILE. The first FILE settles the
    defaults for all: the window, the bins and a deadtime of auto.
    """
    from service.cli.inputs import Asked
    from service.inputs import open_files

    asked = Asked.of(context.params)
    entries: list[dict[str, Any]] = []
    dim: Histogram | None = None
    warnings: list[str] = []
    for path in files:
        entry: dict[str, Any] = {"file": path, "models": {}, "warnings": [], "error": None}
        entries.append(entry)
        working_on = path
        try:
            with open_files([path], asked.files) as source:
                analysis = asked.analyse(source)
                if dim is None:
                    asked, working_on = _settled(asked, analysis), reference
                    its_options = replace(asked.files, shots=reference_shots)
                    with open_files([reference], its_options) as dimmed:
                        dim, warnings = _read_reference(asked.analyse(dimmed), reference)
                    working_on = path
                entry |= _score(analysis, path, dim)
        except (InputError, OSError) as error:
            if working_on is not path:
                if isinstance(error, InputError) and error.field == "shots":
                    error.field = "reference_shots"
                raise InputError(f"--reference {cause(error, reference)}") from None
            entry["error"] = cause(error)
            refuse(error, path)

    if as_json:
        recipe = asked.recipe.model_dump(mode="json", exclude={"model"})
        used = {"reference": reference, "recipe": recipe}
        print(to_json({**used, "warnings": warnings, "files": entries}, indent=2))
    elif scored := [entry for entry in entries if entry["models"]]:
        warn(warnings, reference)
        _print(scored)
    if any(entry["error"] for entry in entries):
        raise typer.Exit(BAD_INPUT)


def _settled(asked: "Asked", first: "FileAnalysis") -> "Asked":
    recipe = first.plan.recipe
    return replace(asked, recipe=recipe, files=replace(asked.files, wanted_bin_s=recipe.bin_s))


def _read_reference(analysis: "FileAnalysis", path: Path) -> tuple["Histogram", list[str]]:
    from processing.evaluation import evaluation_loss

    histogram = _all_shots(analysis, path)
    # Against a flat flux, whatever the evaluation objects to is the reference's own fault.
    own = evaluation_loss([1.0] * histogram.grid.bins, histogram).warnings
    return histogram, [*analysis.description.warnings, *own]


def _all_shots(analysis: "FileAnalysis", path: Path) -> "Histogram":
    """A recording with gaps has a profile for each piece. Their histograms add."""
    from processing.profiles import sum_histograms

    with progress_bar(path.name) as follow:
        follow(analysis.progress)
        return sum_histograms(profile.histogram for profile in analysis.profiles)


def _score(analysis: "FileAnalysis", path: Path, reference: "Histogram") -> dict[str, Any]:
    from processing.evaluation import evaluation_loss
    from processing.fitting import fit_profile
    from processing.profiles import Model

    histogram = _all_shots(analysis, path)
    known = evaluation_loss([1.0] * histogram.grid.bins, reference, histogram.grid).warnings
    models, warnings = {}, list(analysis.description.warnings)
    for model in Model:
        fit = fit_profile(histogram, replace(analysis.plan.recipe.fit_options, model=model))
        score = asdict(evaluation_loss(fit.flux_hz, reference))
        warnings += [f"{model}: {text}" for text in score.pop("warnings") if text not in known]
        models[model.value] = score
    return {
        "shots": histogram.total_shots,
        "active_fraction": float(histogram.active_fraction.mean()),
        "models": models,
        "warnings": warnings,
    }


def _print(entries: list[dict[str, Any]]) -> None:
    rows = [["file", "model", "AF", "scale", "evaluation loss", "deviance per bin"]]
    for entry in entries:
        warn(entry["warnings"], entry["file"])
        for model, score in entry["models"].items():
            numbers = (
                f"{entry['active_fraction']:.3f}",
                f"{score['scale']:.4g}",
                f"{score['loss']:,.1f}",
                f"{score['deviance_per_bin']:,.2f}",
            )
            rows.append([str(entry["file"]), model, *(n.replace("nan", "-") for n in numbers)])
    say_table(rows, left=2)
    say("A lower loss is better. A deviance near 1 means the reference's shape, within its noise.")
