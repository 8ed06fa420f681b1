"""What an analysis measures of a second counting detector before it begins."""

from collections.abc import Iterator

from processing.arrays import Records
from processing.errors import InputError
from processing.formats import RecordFormat
from processing.merging import Gain, measure_gain
from processing.profiles import Grid, Histogram
from service.analysis.deadtime import choose_detector, measure_deadtime, opening
from service.analysis.histogramming import histogrammer_for
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe

_OPENINGS_S = (1.0, 5.0)  # The longer one is read only if the shorter will not do.
_SHARP_GAIN = 0.007
_UNLIKE_S = 6e-9  # How much longer than the first's a second detector's deadtime may well be


def second_recipe(recipe: Recipe) -> Recipe:
    """The recipe for the channel to merge, on its own."""
    own = {
        "channel": recipe.merge_channel,
        "deadtime_s": recipe.merge_deadtime_s,
        "holdoff_s": recipe.merge_holdoff_s,
        "merge_channel": None,
    }
    return recipe.model_copy(update=own)


def choose_merge(recipe: Recipe, reader: Reader, grid: Grid) -> tuple[Recipe, list[str]]:
    """The recipe with the second channel's deadtime, hold-off and gain, and warnings.

    The first channel's must have been chosen.
    """
    if recipe.merge_channel is None:
        return recipe, []
    try:
        second, found = _choose_second(recipe, reader)
    except InputError as error:
        field = f"merge_{error.field}" if error.field == "holdoff_s" else error.field
        raise InputError(f"channel {recipe.merge_channel}: {error}", field) from None
    warnings = [f"channel {recipe.merge_channel}: {text}" for text in found]
    used = {"merge_deadtime_s": second.deadtime_s, "merge_holdoff_s": second.holdoff_s}
    if recipe.merge_gain is None:
        if gain := _measure_gain(recipe, second, reader, grid):
            used |= {"merge_gain": gain.ratio, "merge_gain_uncertainty": gain.uncertainty}
        else:
            warnings.append(
                "the start of the recording has too little signal in both channels to tell their "
                "gain ratio, so each profile measures its own, and is not merged if it cannot: "
                "give the ratio (--merge-gain, merge_gain) to merge them all"
            )
    return recipe.model_copy(update=used), warnings


def _choose_second(recipe: Recipe, reader: Reader) -> tuple[Recipe, list[str]]:
    """A dim channel may show no deadtime until the cloud comes, and a run cannot wait for that."""
    second = second_recipe(recipe)
    if second.deadtime_s != "auto":
        return choose_detector(second, reader)
    for records in _openings(recipe, reader):
        try:
            deadtime_s = measure_deadtime(second, reader, [records]).deadtime_s
        except InputError:
            continue
        return choose_detector(second.model_copy(update={"deadtime_s": deadtime_s}), reader)
    deadtime_s = float(recipe.deadtime_s)
    longer_s = deadtime_s + _UNLIKE_S * (second.holdoff_s == "auto")
    second, warnings = choose_detector(second.model_copy(update={"deadtime_s": longer_s}), reader)
    return second.model_copy(update={"deadtime_s": deadtime_s}), [
        *warnings,
        "the start of the recording cannot tell its deadtime, so the first channel's is used, "
        f"which is safe if the true one is under {float(second.holdoff_s) * 1e9:.0f} ns: "
        "otherwise give it (--merge-deadtime, merge_deadtime_s)",
    ]


def _openings(recipe: Recipe, reader: Reader) -> Iterator[int]:
    """Rising counts of records, each waited for only when it is asked for."""
    before = 0
    for least_s in _OPENINGS_S:
        if (records := opening(recipe, reader, least_s)) > before:
            yield records
        before = records


def _measure_gain(first: Recipe, second: Recipe, reader: Reader, grid: Grid) -> Gain | None:
    gain = None
    for records in _openings(first, reader):
        pair = _Pair(reader.recording.info.format, grid, first, second)
        next(reader.feed_in_steps(pair, [records]))
        pair.restart()
        if pair.longest:
            gain = measure_gain(pair.longest[0], pair.longest[1], first.model)
        if gain and gain.uncertainty <= _SHARP_GAIN * gain.ratio:
            break
    return gain


class _Pair:
    """Both channels' histograms of the longest stretch between gaps."""

    def __init__(self, format: RecordFormat, grid: Grid, *recipes: Recipe) -> None:
        whole = {"shots_per_profile": None, "profile_s": None}
        self._layouts = [(format, grid, recipe.model_copy(update=whole)) for recipe in recipes]
        self._open = [histogrammer_for(*layout) for layout in self._layouts]
        self.longest: list[Histogram] = []

    def feed(self, records: Records) -> None:
        for histogrammer in self._open:
            list(histogrammer.feed(records))

    def restart(self) -> None:
        ended = [stretch.histogram for each in self._open for stretch in each.finish()]
        self._open = [histogrammer_for(*layout) for layout in self._layouts]
        if ended and ended[0].total_shots > sum(each.total_shots for each in self.longest[:1]):
            self.longest = ended
