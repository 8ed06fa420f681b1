"""Analysing an input with no service: what `tauflux fit` does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from processing.calibration import Calibration
from processing.errors import InputError
from service.analysis.metadata import Metadata
from service.analysis.plan import MAX_PROFILES, Plan
from service.analysis.profile import Description, Profile
from service.analysis.recipe import Recipe
from service.inputs.base import Cutter, File, Input, at_most
from service.inputs.opening import open_file
from service.version import VERSION


@dataclass(frozen=True)
class FileAnalysis:
    """A planned analysis. Its `description.warnings` are complete once `profiles` has run out."""

    plan: Plan
    description: Description
    profiles: Iterator[Profile]  # Without fits: see `service.workers.ordered.fit_in_order`.
    progress: Callable[[], float]  # The share of the input that has been read


def analyse(
    source: Input,
    recipe: Recipe,
    calibration: Calibration | None = None,
    metadata: Metadata | None = None,
) -> FileAnalysis:
    """Plan the analysis. Bad input is refused here, before any work."""
    plan, planned = source.plan(recipe, calibration)
    warnings = [
        *left_out_warnings(source.left_out),
        *at_most(source.repeated, "copies"),
        *source.warnings(),
        *planned,
        *(source.check(plan) or []),
    ]
    names = [Path(file.name).name for file in (source.files[0], source.files[-1])]
    several = f"{len(source.files):,} files, {names[0]} to {names[1]}"
    provenance: dict[str, object] = {
        "software_version": VERSION,
        "source": several if source.files[1:] else names[0],
    }
    if plan.calibration is not None:  # No store gives it an id for the recipe to name.
        provenance["afterpulse_probability_removed"] = plan.calibration.afterpulse_probability
    given = metadata.model_dump(exclude_none=True) if metadata else {}
    metadata = Metadata.model_validate(source.metadata() | given)
    metadata = source.contents().with_wavelength(metadata, plan.recipe.channel)
    description = Description(
        plan.recipe, plan.grid, source.settings(), metadata, provenance, warnings
    )
    cutter = source.cutter(plan)
    return FileAnalysis(
        plan, description, _profiles(source, cutter, warnings), lambda: cutter.progress
    )


def analyse_file(
    path: Path, recipe: Recipe, calibration: Calibration | None = None
) -> FileAnalysis:
    """One plain file that needs no options."""
    return analyse(open_file(File(path, str(path))), recipe, calibration)


def left_out_warnings(left_out: list[tuple[str, Exception]]) -> list[str]:
    texts = [f"{name} is left out: {error}" for name, error in left_out]
    return at_most(texts, "files left out")


def _profiles(source: Input, cutter: Cutter, warnings: list[str]) -> Iterator[Profile]:
    for step in cutter.steps():
        for profile in step:
            if profile.index > 20 * MAX_PROFILES:
                raise InputError("too many profiles: put more shots in each", "shots_per_profile")
            yield profile
    yield from cutter.finish()
    warnings += [text for text in (*source.warnings(), *cutter.warnings()) if text not in warnings]
