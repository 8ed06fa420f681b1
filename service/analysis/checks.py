"""What the start of a recording says against a planned recipe."""

from service.analysis.deadtime import deadtime_warnings
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe

CHECK_RECORDS = 2**20


def data_warnings(recipe: Recipe, reader: Reader) -> list[str]:
    """A deadtime that the gaps rule out. The stream itself watches all the rest."""
    return deadtime_warnings(recipe, reader, CHECK_RECORDS)
