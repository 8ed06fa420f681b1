"""What an export says about where its profiles came from."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from processing.profiles import Grid
from service.analysis.metadata import Metadata
from service.analysis.profile import Description
from service.analysis.recipe import Recipe
from service.exports.matrix import Span
from service.inputs.contents import stored_contents
from service.store import REPEAT, AcquisitionRow, AnalysisRow, RecipeRow, Store


def describe(
    store: Store, analyses: Sequence[AnalysisRow], recipe: Recipe, grid: Grid
) -> Description:
    """Of analyses that were asked for alike. `recipe` is as one of them used it.

    A value that each measured for itself is never given as everyone's: the recipe has what was
    asked for, such as `auto`, and the provenance its least and greatest.
    """
    acquisitions = [store.acquisitions.get(each.acquisition_id) for each in analyses]
    first = acquisitions[0]
    provenance: dict[str, Any] = {
        "software_version": _listed(each.software_version for each in analyses),
        "source": first.source["kind"],
        "acquisition_id": _listed(each.id for each in acquisitions),
        "acquisition_state": _listed(each.state.value for each in acquisitions),
        "analysis_id": _listed(each.id for each in analyses),
        "analysis_state": _listed(each.state.value for each in analyses),
    }
    if (calibration_id := recipe.calibration_id) is not None:
        removed = store.calibrations.get(calibration_id).result.afterpulse_probability
        provenance["afterpulse_probability_removed"] = removed
    for name in Recipe.model_fields.keys() - {"window_s", "bin_s"}:
        used = [getattr(each.recipe or recipe, name) for each in analyses]
        if used.count(used[0]) < len(used):
            recipe = recipe.model_copy(update={name: getattr(analyses[0].requested, name)})
            if all(isinstance(value, float) for value in used):
                provenance[f"{name}_range"] = [min(used), max(used)]
    contents = stored_contents(first.source, first.record_type, first.photons)
    metadata = contents.with_wavelength(Metadata.model_validate(first.metadata), recipe.channel)
    warnings = _warnings(acquisitions, analyses)
    return Description(recipe, grid, first.settings, metadata, provenance, warnings)


def as_campaign(
    store: Store, described: Description, recipe: RecipeRow, span: Span | None
) -> Description:
    """With the campaign's name and site, and its outages within the span."""
    campaign = store.campaigns.get(recipe.campaign_id)
    outages = [
        f"nothing was recorded from {gap.began_at:%Y-%m-%d %H:%M:%S} to "
        f"{gap.ended_at:%Y-%m-%d %H:%M:%S} UTC ({gap.reason.replace('_', ' ')})"
        for gap in (store.campaigns.gaps(campaign.id, *span) if span else [])
        if gap.reason != REPEAT and gap.began_at and gap.ended_at
    ]
    return replace(
        described,
        metadata=Metadata.model_validate(campaign.metadata),
        provenance={**described.provenance, "campaign_id": campaign.id, "recipe_id": recipe.id},
        warnings=[*outages, *described.warnings],
    )


def _listed(values: Iterable[str | int]) -> str | int:
    """The one value, or the different ones as text."""
    different = list(dict.fromkeys(values))
    return different[0] if len(different) == 1 else " ".join(map(str, different))


def _warnings(acquisitions: Sequence[AcquisitionRow], analyses: Sequence[AnalysisRow]) -> list[str]:
    """Each once. One that does not hold for all acquisitions names those for which it does."""
    holders: dict[str, list[int]] = {}
    for acquisition, analysis in zip(acquisitions, analyses, strict=True):
        endings = {"acquisition": acquisition.error, "analysis": analysis.error}
        errors = [f"the {what} had an error: {why}" for what, why in endings.items() if why]
        for text in dict.fromkeys([*errors, *acquisition.warnings, *analysis.all_warnings]):
            holders.setdefault(text, []).append(acquisition.id)
    return [
        text if len(keys) == len(analyses) else f"in acquisition {_listed(keys)}: {text}"
        for text, keys in holders.items()
    ]
