"""What the start of a recording says against a planned recipe."""

from processing.survey import Survey
from service.analysis.deadtime import deadtime_warnings
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe

CHECK_RECORDS = 2**20


def data_warnings(recipe: Recipe, reader: Reader) -> list[str]:
    """Irregular syncs, photons that no profile can hold, and a deadtime that the gaps rule out."""
    survey = Survey(reader.recording.info.format, recipe.sync_channel, recipe.sync_rate_hz)
    fed = next(reader.feed_in_steps(survey, [CHECK_RECORDS]))
    scope = f"in the first {fed:,} records, " if fed == CHECK_RECORDS else ""
    found = [scope + text for text in survey.summary().warnings]
    return found + deadtime_warnings(recipe, reader, CHECK_RECORDS)
