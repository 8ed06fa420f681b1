"""Profiles chosen from one analysis or from many, as one sequence in order of time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby

import numpy as np

from service.analysis.curves import FLUX, RANGE_CORRECTED, Curve, curves_of, range_corrected_curves
from service.analysis.profile import Description, Profile
from service.exports.matrix import Span
from service.store import ProfileRow, Store
from service.store.profiles import Reach

_Run = tuple[int, Sequence[int]]  # An analysis's id, and rising indices of its profiles


@dataclass(frozen=True)
class Selection:
    store: Store
    bins: int
    runs: Sequence[_Run]

    @classmethod
    def of(cls, store: Store, bins: int, reaches: Iterable[Reach]) -> "Selection":
        """Acquisitions overlap in time if the clock was set back, or a simulation outran it."""
        runs: list[_Run] = []
        for group in _overlapping(reaches):
            apart = cls(store, bins, [(each.analysis_id, each.indices) for each in group])
            runs += apart.runs if len(group) == 1 else _interleaved(apart.rows())
        return cls(store, bins, runs)

    def __len__(self) -> int:
        return sum(len(indices) for _, indices in self.runs)

    def page(self, offset: int, limit: int) -> "Selection":
        return self._at(range(len(self))[offset : offset + limit])

    def evenly(self, most: int) -> "Selection":
        return self if len(self) <= most else self._at(evenly(len(self), most))

    def rows(self) -> list[ProfileRow]:
        return [row for run in self.runs for row in self.store.profiles.rows(*run)]

    def span(self) -> Span | None:
        """From the first one's beginning to the last one's end."""
        ends = self.evenly(2).rows()
        return (ends[0].span[0], ends[-1].span[1]) if ends else None

    def load(self) -> Iterator[Profile]:
        for run in self.runs:
            yield from self.store.profiles.load(*run, self.bins)

    def curves(self, description: Description, variable: str) -> Iterator[Curve]:
        """The two variables that the page draws are read without the rest."""
        if variable not in (FLUX, RANGE_CORRECTED):
            return curves_of(description, self.load(), variable)
        read = self.store.profiles.fluxes
        fluxes = chain.from_iterable(read(*run, self.bins) for run in self.runs)
        return fluxes if variable == FLUX else range_corrected_curves(description, fluxes)

    def _at(self, places: Sequence[int]) -> "Selection":
        """The profiles at these rising places in the sequence."""
        firsts = np.cumsum([0, *(len(indices) for _, indices in self.runs)]).tolist()
        numbers = (np.searchsorted(firsts, places, "right") - 1).tolist()
        runs: list[_Run] = []
        for number, pairs in groupby(zip(numbers, places, strict=True), lambda pair: pair[0]):
            analysis_id, indices = self.runs[number]
            runs.append((analysis_id, [indices[place - firsts[number]] for _, place in pairs]))
        return replace(self, runs=runs)


def evenly(total: int, most: int) -> Sequence[int]:
    """At most `most` places among `total`, evenly spread, with the last and then the first."""
    if total <= most:
        return range(total)
    return [int(place) for place in np.linspace(total - 1, 0, most).round()[::-1]]


def _overlapping(reaches: Iterable[Reach]) -> list[list[Reach]]:
    """Groups, each of which ends before the next begins."""
    groups: list[list[Reach]] = []
    until = None
    for reach in sorted(reaches, key=lambda each: each.first_time):
        if until is None or reach.first_time >= until:
            groups.append([])
        groups[-1].append(reach)
        until = max(until or reach.last_time, reach.last_time)
    return groups


def _interleaved(rows: list[ProfileRow]) -> list[_Run]:
    rows.sort(key=lambda row: row.time)
    runs = groupby(rows, lambda row: row.analysis_id)
    return [(analysis_id, [row.index for row in run]) for analysis_id, run in runs]
