"""Finding where a period's flux is flat, and at its lowest.

`totals` holds the running sums of Y and of E over the period's stretches, (2, stretches + 1). A run
is the stretches from a start up to a stop.
"""

import math

import numpy as np

from processing.arrays import Floats
from processing.jit import kernel

Run = tuple[int, int]

_TOLERANCE = 0.02  # Fluxes this close count as equal, however many photons tell them apart.
_TREND_SIGMAS = 3.0
_STEP_SIGMAS = 4.5


@kernel
def quiet_run(totals: Floats, first: int, stop: int, before_shot: int) -> tuple[int, int, bool]:
    """The latest flat run with nothing clearly lower elsewhere, and True; or the lowest, and False.

    A flat run takes a quarter of the stretches from `first` to `stop`, or else the last
    `before_shot` of them, which no signal can reach.
    """
    size = stop - first
    lowest = _lowest(totals, first, stop, max(size // 12, 1))
    for end in range(stop, first, -1):
        start = _flat_from(totals, first, end)
        enough = end - start >= max(size // 4, 2) or (
            end == stop and 0 < before_shot <= end - start
        )
        if enough and not _above(totals, (start, end), lowest, _STEP_SIGMAS):
            return start, end, True
    return lowest[0], lowest[1], False


@kernel
def _flat_from(totals: Floats, first: int, stop: int) -> int:
    """Go back from `stop` until the next stretch stands out, or the run's halves would differ."""
    start = stop - 1
    while start > first:
        middle = (start - 1 + stop) // 2
        step = _differ(totals, (start - 1, start), (start, stop), _STEP_SIGMAS)
        if step or _differ(totals, (start - 1, middle), (middle, stop), _TREND_SIGMAS):
            break
        start -= 1
    return start


@kernel
def _lowest(totals: Floats, first: int, stop: int, length: int) -> Run:
    """The run of this length whose flux has the lowest upper bound."""
    bounds = np.empty(stop - length + 1 - first)
    for i in range(len(bounds)):
        counts, live_s = sums(totals, (first + i, first + i + length))
        bounds[i] = (math.sqrt(counts + 1) + 1) ** 2 / live_s
    best = first + int(bounds.argmin())
    return best, best + length


@kernel
def _differ(totals: Floats, one: Run, other: Run, sigmas: float) -> bool:
    return _above(totals, one, other, sigmas) or _above(totals, other, one, sigmas)


@kernel
def _above(totals: Floats, high: Run, low: Run, sigmas: float) -> bool:
    """Whether one run's flux passes another's by the tolerance: the likelihood ratio test."""
    (y_high, e_high), (y_low, e_low) = sums(totals, high), sums(totals, low)
    e_high *= 1 + _TOLERANCE
    if y_high * e_low <= y_low * e_high:
        return False
    rate = (y_high + y_low) / (e_high + e_low)
    gain = y_high * math.log(y_high / (rate * e_high))
    gain += y_low * math.log(y_low / (rate * e_low)) if y_low > 0 else 0.0
    return 2 * gain > sigmas * sigmas


@kernel
def sums(totals: Floats, run: Run) -> tuple[float, float]:
    """Y and E of a run."""
    return totals[0, run[1]] - totals[0, run[0]], totals[1, run[1]] - totals[1, run[0]]


@kernel
def beneath_signal(totals: Floats, fading: Floats, run: Run) -> tuple[float, float]:
    """b in the least-squares fit of b + a·`fading` to a run, and its variance per unit of flux."""
    counts, live_s = sums(totals, run)
    mean = spread = moment = 0.0
    for i in range(run[0], run[1]):
        mean += fading[i] * sums(totals, (i, i + 1))[1] / live_s
    for i in range(run[0], run[1]):
        y, e = sums(totals, (i, i + 1))
        spread += e * (fading[i] - mean) ** 2
        moment += y * (fading[i] - mean)
    lever = mean / spread if spread > 0 else 0.0
    return counts / live_s - lever * moment, 1 / live_s + lever * mean
