"""How a detector recovers: its efficiency by the time since it last fired. Times are in ticks.

A detector of age a fires at the rate λ(delay)·r(a). Each detection is set beside the same delay
in neighbouring shots. They share λ, whatever its shape, so it was this shot's turn with the chance
r(a)/Σr(aₖ). That is Cox's partial likelihood, with a free r in each bin of age.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Floats
from processing.calibration.hazard import Photons
from processing.jit import kernel

_NEIGHBOURS = 12  # On either side
_ROUNDS = 4
_BEFORE, _AFTER, _BIN = 8.0, 56.0, 0.125  # The ages looked at, about the edge, in `scale`s


@dataclass(frozen=True, eq=False)
class Recovery:
    """By age, the detections seen and those due from a recovered detector: r is their ratio."""

    edges: Floats  # Equally spaced, at half ticks
    seen: Floats
    due: Floats
    photons: int  # Of any age
    information: float  # The share of a Poisson count's that is left, as λ is unknown
    scale: float  # A nanosecond, or more for a slow detector or a coarse tick

    @property
    def width(self) -> float:
        return float(self.edges[1] - self.edges[0])

    @property
    def waking(self) -> float:
        """The age up to which the detector is clearly more dead than live."""
        seen = np.minimum(self.seen, 1.5 * self.due + 3)  # An echo's spike is no sign of life.
        lacking = np.concatenate(([0.0], np.cumsum(self.due / 2 - seen)))
        return float(self.edges[np.argmax(lacking >= lacking.max() - 5)])

    def lacks(self, start: float, end: float) -> bool:
        """Whether clearly fewer detections were seen between these ages than were due."""
        within = (self.edges[:-1] >= start) & (self.edges[1:] <= end)
        due = float(self.due[within].sum())
        return bool(self.seen[within].sum() < due - 4 * math.sqrt(due))


@kernel
def _ages(times: Floats, shift: float, low: int, width: int, bins: int) -> NDArray[np.uint16]:
    """The age's bin at each detection: a row for its own shot, then one for each neighbour.

    Bins count from 1, and `bins` + 1 stands for all older ages. 0 is younger, or not recorded.
    """
    table = np.zeros(bins * width + 2, np.uint16)
    for age in range(bins * width + 1):
        table[age + 1] = age // width + 1
    ages = np.zeros((2 * _NEIGHBOURS + 1, times.size), np.uint16)
    for row in range(ages.shape[0]):
        offset = (row + 1) // 2 * (shift if row % 2 else -shift)
        last = 0
        for i in range(times.size):
            now = times[i] + offset
            if times[0] + 0.5 < now <= times[-1]:
                while times[last + 1] < now - 0.5:
                    last += 1
                place = int(now - times[last] + 0.5) - low + 1
                ages[row, i] = table[min(max(place, 0), table.size - 1)]
    return ages


@kernel
def _contests(ages: NDArray[np.uint16], efficiency: Floats, wins: Floats, own: Floats) -> None:
    """Add 1/Σr to `wins[a, b]` for a detection at age a and each shot at age b, itself included.

    Its own chance, r(a)/Σr, goes to `own[a]`.
    """
    for i in range(ages.shape[1]):
        age = ages[0, i]
        if age > 0:
            total = 0.0
            for row in range(ages.shape[0]):
                total += efficiency[ages[row, i]]
            for row in range(ages.shape[0]):
                wins[age, ages[row, i]] += 1 / total
            own[age] += efficiency[age] / total


def _balanced(wins: Floats, ideal: Floats) -> Floats:
    """The r at which each age wins as often as it loses: Σ wins[a, b]·r(b) = r(a)·Σ wins[b, a].

    This is Maystre and Grossglauser's spectral ranking. The oldest age has r = 1, and one contest
    with it holds an age without data at its `ideal` value.
    """
    young = slice(1, -1)
    balance = np.diag(wins[:, young].sum(axis=0) + 1) - wins[young, young]
    return np.concatenate(([0.0], np.linalg.solve(balance, wins[young, -1] + ideal[young]), [1.0]))


def measure_recovery(batches: Sequence[Photons], edge: float, tick_s: float) -> Recovery:
    """One bin begins at the first tick that lies wholly beyond `edge`."""
    scale = max(1e-9 / tick_s, edge / 100, 1.0)
    width, first = max(round(_BIN * scale), 1), math.ceil(edge) + 1
    before = min(round(_BEFORE * scale), first - 1) // width
    bins, low = before + round(_AFTER * scale / width), first - before * width
    tables = [_ages(batch.times, batch.shift, low, width, bins) for batch in batches]
    seen = np.zeros(bins + 2)
    for ages in tables:
        seen += np.bincount(ages[0], minlength=bins + 2)
    ideal = np.where(np.arange(bins + 2) > before, 1.0, 0.01)
    efficiency = np.concatenate(([0.0], np.ones(bins + 1)))
    for _ in range(_ROUNDS):
        wins, own = np.zeros((bins + 2, bins + 2)), np.zeros(bins + 2)
        for ages in tables:
            _contests(ages, efficiency, wins, own)
        efficiency = _balanced(wins, ideal)
    due = wins.sum(axis=0)
    young = slice(before + 2, -1)
    information = 1 - own[young].sum() / (seen[young].sum() + 1)
    edges = low - 0.5 + width * np.arange(bins + 1.0)
    return Recovery(edges, seen[1:-1], due[1:-1], int(seen.sum()), float(information), scale)
