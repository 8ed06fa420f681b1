"""Reading an analysis's results back."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from processing.errors import InputError
from processing.profiles import Histogram, sum_histograms
from service.analysis.metadata import Metadata
from service.analysis.profile import Description, Profile
from service.errors import ConflictError
from service.store import AnalysisState, Store

MAX_SUMMED = 20_000


class Results:
    def __init__(self, store: Store, analysis_id: int) -> None:
        self.analysis = analysis = store.analyses.get(analysis_id)
        if analysis.recipe is None or analysis.grid is None:
            cause = analysis.error or "it is waiting for records"
            raise ConflictError(f"analysis {analysis_id} has no profiles: {cause}")
        self.recipe, self.grid = analysis.recipe, analysis.grid
        self._store = store

    def describe(self) -> Description:
        analysis = self.analysis
        acquisition = self._store.acquisitions.get(analysis.acquisition_id)
        provenance = {
            "software_version": analysis.software_version,
            "source": acquisition.source["kind"],
            "acquisition_id": acquisition.id,
            "acquisition_state": acquisition.state.value,
            "analysis_id": analysis.id,
            "analysis_state": analysis.state.value,
        }
        if (calibration_id := self.recipe.calibration_id) is not None:
            removed = self._store.calibrations.get(calibration_id).result.afterpulse_probability
            provenance["afterpulse_probability_removed"] = removed
        endings = {"acquisition": acquisition.error, "analysis": analysis.error}
        errors = [f"the {what} had an error: {why}" for what, why in endings.items() if why]
        return Description(
            self.recipe,
            self.grid,
            acquisition.settings,
            Metadata.model_validate(acquisition.metadata),
            provenance,
            [*errors, *acquisition.warnings, *analysis.all_warnings],
        )

    def settled(self, start: datetime | None = None, end: datetime | None = None) -> range:
        """The profiles in this time span, up to the first that still awaits its fit."""
        span = self._store.profiles.between(self.analysis.id, start, end)
        pending = self._store.profiles.first_pending(self.analysis.id)
        return span if pending is None else range(span.start, min(span.stop, pending))

    def load(self, indices: Sequence[int]) -> Iterator[Profile]:
        return self._store.profiles.load(self.analysis.id, indices, self.grid.bins)

    def summed(self) -> Histogram:
        """All profiles as one histogram."""
        if self.analysis.state is not AnalysisState.DONE:
            raise ConflictError(f"analysis {self.analysis.id} is not done")
        if self.analysis.profiles_total > MAX_SUMMED:
            raise InputError(
                f"a reference may have at most {MAX_SUMMED:,} profiles", "reference_id"
            )
        return sum_histograms(profile.histogram for profile in self.load(self.settled()))


def evenly(indices: range, most: int) -> Sequence[int]:
    """At most `most` of the indices, evenly spread, the first and the last among them."""
    if len(indices) <= most:
        return indices
    return [int(index) for index in np.linspace(indices[-1], indices[0], most).round()[::-1]]
