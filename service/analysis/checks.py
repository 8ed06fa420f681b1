"""What the start of a recording says against a planned recipe."""

from processing.errors import InputError
from processing.survey import Survey
from service.analysis.deadtime import measure_deadtime
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe

CHECK_RECORDS = 2**20


def data_warnings(recipe: Recipe, reader: Reader) -> list[str]:
    """Irregular syncs, photons that no profile can hold, and a deadtime that the gaps rule out."""
    survey = Survey(reader.recording.info.format, recipe.sync_channel, recipe.sync_rate_hz)
    fed = next(reader.feed_in_steps(survey, [CHECK_RECORDS]))
    scope = f"in the first {fed:,} records, " if fed == CHECK_RECORDS else ""
    return [scope + text for text in survey.summary().warnings] + _deadtime(recipe, reader)


def _deadtime(recipe: Recipe, reader: Reader) -> list[str]:
    deadtime_s = float(recipe.deadtime_s)
    try:
        measured = measure_deadtime(recipe, reader, [CHECK_RECORDS])
    except InputError:
        return []
    if not measured.disagrees_with(deadtime_s):
        return []
    uncertainty_ns = max(measured.deadtime_uncertainty_s * 1e9, 0.01)
    return [
        f"the deadtime used, {deadtime_s * 1e9:.4g} ns, disagrees with the data, which give "
        f"{measured.deadtime_s * 1e9:.2f} ± {uncertainty_ns:.2f} ns"
    ]
