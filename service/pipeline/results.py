"""Reading results back: those of one analysis, or of a recipe across a campaign's acquisitions."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from processing.errors import InputError
from processing.profiles import Grid, Histogram, sum_histograms
from service.analysis.profile import Description, Profile
from service.analysis.recipe import Recipe
from service.errors import ConflictError
from service.exports.matrix import Span
from service.pipeline.provenance import as_campaign, describe
from service.pipeline.selection import Selection, evenly
from service.store import AnalysisRow, AnalysisState, NotFoundError, RecipeRow, Store
from service.store.profiles import Reach, Scope

MAX_SUMMED = 20_000


class Results:
    """`analysis` is the newest that has fits. All of a recipe's analyses share its grid."""

    def __init__(self, store: Store, analysis_id: int, across: RecipeRow | None = None) -> None:
        self.analysis: AnalysisRow = store.analyses.get(analysis_id)
        self.id = analysis_id if across is None else across.campaign_id
        self._store, self._across = store, across
        self._scope = Scope("id", analysis_id) if across is None else Scope("recipe_id", across.id)

    @classmethod
    def of_campaign(cls, store: Store, campaign_id: int, recipe_id: int | None) -> "Results":
        """By default, those of its first recipe."""
        store.campaigns.get(campaign_id)
        recipe = store.recipes.get(campaign_id, recipe_id)
        if (newest := store.profiles.newest_analysis(Scope("recipe_id", recipe.id))) is None:
            raise NotFoundError(f"campaign {campaign_id} has no analysis by recipe {recipe.id}")
        return cls(store, newest, recipe)

    @property
    def name(self) -> str:
        """What the results are of, as part of a file's name."""
        if self._across is None:
            return f"analysis-{self.id}"
        return f"campaign-{self.id}-recipe-{self._across.id}"

    @property
    def recipe(self) -> Recipe:
        return self._planned()[0]

    @property
    def grid(self) -> Grid:
        return self._planned()[1]

    def listed(self, start: datetime | None = None, end: datetime | None = None) -> Selection:
        """The profiles in this time span, fitted or not."""
        reaches = self._store.profiles.reaches(self._scope, start, end)
        return Selection.of(self._store, self.analysis.bins or 1, reaches)

    def settled(self, start: datetime | None = None, end: datetime | None = None) -> Selection:
        """The profiles in this time span, up to the first that still awaits its fit.

        So what is missing between two of them is a gap, and will not be filled by waiting.
        """
        kept: list[Reach] = []
        for reach in self._store.profiles.reaches(self._scope, start, end):
            indices, pending = reach.indices, reach.first_pending
            if pending is not None:
                indices = range(indices.start, min(indices.stop, pending))
            kept.append(replace(reach, indices=indices))
            if reach.running:
                break
        return Selection.of(self._store, self.grid.bins, kept)

    def covering(
        self, start: datetime | None, end: datetime | None
    ) -> tuple[Selection, Span | None]:
        """The settled profiles that reach into a time span, and that span with no open end."""
        if start is None or end is None:
            if not (ends := self.settled().evenly(2).rows()):
                return self.settled(start, end), None
            start = start or min(ends[0].span[0], end or ends[0].time)
            end = end or max(ends[-1].span[1], start)
        before, after = self._store.profiles.neighbours(self._scope, start, end)
        first = before.time if before and before.span[1] >= start else start
        last = after.time if after and after.span[0] <= end else end
        return self.settled(first, last), (start, end)

    def one(self, index: int) -> Selection:
        """The profile of this index in `analysis`."""
        if index >= self.analysis.profiles_total:
            raise NotFoundError(f"analysis {self.analysis.id} has no profile {index}")
        return Selection(self._store, self.grid.bins, [(self.analysis.id, [index])])

    def latest_fitted(self) -> int:
        """Its index in `analysis`."""
        analysis = self.analysis
        settled = analysis.profiles_fitted + analysis.profiles_failed
        return self._store.profiles.latest_fitted(analysis.id, settled)

    def export(
        self, selection: Selection, most: int | None = None
    ) -> tuple[Description, Iterator[Profile]]:
        """What a file says, and its profiles or a sample. A campaign's are numbered from 0."""
        profiles = (selection.evenly(most) if most else selection).load()
        if self._across is None:
            return describe(self._store, [self.analysis], self.recipe, self.grid), profiles
        keys = dict.fromkeys(analysis_id for analysis_id, _ in selection.runs)
        analyses = [self._store.analyses.get(key) for key in keys] or [self.analysis]
        described = describe(self._store, analyses, analyses[0].recipe or self.recipe, self.grid)
        places = evenly(len(selection), most or len(selection))
        numbered = (replace(each, index=n) for n, each in zip(places, profiles, strict=True))
        return as_campaign(self._store, described, self._across, selection.span()), numbered

    def summed(self) -> Histogram:
        """All profiles as one histogram."""
        every = self.settled()
        if self.analysis.state is not AnalysisState.DONE:
            raise ConflictError(f"analysis {self.analysis.id} is not done")
        if len(every) > MAX_SUMMED:
            raise InputError(
                f"a reference may have at most {MAX_SUMMED:,} profiles", "reference_id"
            )
        return sum_histograms(profile.histogram for profile in every.load())

    def _planned(self) -> tuple[Recipe, Grid]:
        analysis = self.analysis
        if analysis.recipe is None or analysis.grid is None:
            cause = analysis.error or "it is waiting for records"
            raise ConflictError(f"analysis {analysis.id} has no profiles: {cause}")
        return analysis.recipe, analysis.grid
