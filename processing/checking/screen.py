"""A glance at every slice, by its counts alone, to see whether it needs examining."""

import numpy as np

from processing.arrays import Floats
from processing.checking.patterns import RUN
from processing.checking.spells import Axis
from processing.jit import kernel, kernel_with
from processing.slices import Events

_SIGMAS = 5.0
_CYCLE = 12  # Holds those of 2, 3, 4 and 6
_MEAN_CHANGE = 0.2
_VARIANCE_RISE = 0.35


@kernel
def glance(events: Events, first: int, shots: int, axis: Axis) -> tuple[float, float, bool]:
    """The mean and variance of a shot's events in the window, and whether there is a pattern."""
    runs = shots // RUN
    counts = np.zeros(runs + 1 + _CYCLE, np.int64)  # Up to the end of each run, then by phase
    total = squares = in_shot = 0
    last = -1
    for event in events:
        shot = event["shot"] - first
        inside = (axis.start <= event["delay"]) & (event["delay"] < axis.end)
        in_shot, last = in_shot * (shot == last) + inside, shot
        total, squares = total + inside, squares + inside * (2 * in_shot - 1)
        counts[np.uint64(shot) // np.uint64(RUN)] = total
        counts[np.uint64(runs + 1) + np.uint64(shot) % np.uint64(_CYCLE)] += inside
    mean = total / shots
    variance = squares / shots - mean**2

    short = long = phased = partial = 0.0
    before, long_run = 0, runs // RUN
    left = long_run
    for run in range(runs):
        excess = max(counts[run] - before, 0) - RUN * mean
        before, short, partial = max(counts[run], before), short + excess**2, partial + excess
        left -= 1
        if left == 0:
            long, partial, left = long + partial**2, 0.0, long_run
    for phase in range(_CYCLE):
        phased += (counts[runs + 1 + phase] - mean * ((shots - 1 - phase) // _CYCLE + 1)) ** 2
    patterned = (
        _too_large(short / RUN, runs, variance)
        or _too_large(long / (RUN * long_run), RUN, variance)
        or _too_large(phased * _CYCLE / shots, _CYCLE, variance)
    )
    return mean, variance, patterned


@kernel
def _too_large(squares: float, groups: int, variance: float) -> bool:
    """For a χ², whose tail is long where groups are few."""
    return bool(squares > variance * (groups + _SIGMAS * np.sqrt(2 * groups + 4)))


@kernel_with(_nrt=False)
def differs(mean: float, variance: float, shots: int, examined: Floats) -> bool:
    """From the slice whose mean and variance are `examined`, by more than chance."""
    chance = _SIGMAS * np.sqrt((variance + examined[1]) / shots)
    moved = abs(mean - examined[0]) > max(_MEAN_CHANGE * examined[0], chance)
    return bool(moved or variance - examined[1] > max(_VARIANCE_RISE * examined[1], chance))
