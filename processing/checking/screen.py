"""A glance at every slice, by its counts alone, to see whether it needs examining."""

import numpy as np

from processing.arrays import Floats
from processing.checking.patterns import SINGLY, sums_of_squares
from processing.checking.spells import Axis
from processing.jit import kernel
from processing.slices import Events

_SIGMAS = 5.0  # Of a χ², whose long tail lets about one sound slice in 150 through
_MEAN_CHANGE = 0.2
_VARIANCE_RISE = 0.35


@kernel
def glance(events: Events, first: int, shots: int, axis: Axis) -> tuple[float, float, bool]:
    """The mean and variance of a shot's events in the window, and whether there is a pattern."""
    counts, total = np.zeros(shots), 0
    for event in events:
        total += (axis.start <= event["delay"]) & (event["delay"] < axis.end)
        counts[np.uint64(event["shot"] - first)] = total
    mean, before = total / shots, 0.0
    for shot in range(shots):
        so_far = max(counts[shot], before)
        counts[shot], before = so_far - before - mean, so_far
    squares, free = sums_of_squares(counts)
    variance, patterned = squares[SINGLY] / free[SINGLY], False
    for k in range(squares.size):
        patterned |= squares[k] > variance * (free[k] + _SIGMAS * np.sqrt(2 * free[k] + 4))
    return mean, variance, patterned


@kernel
def differs(mean: float, variance: float, examined: Floats) -> bool:
    """From the slice whose mean and variance are `examined`."""
    moved = abs(mean - examined[0]) > _MEAN_CHANGE * examined[0]
    return bool(moved or variance > (1 + _VARIANCE_RISE) * examined[1])
