"""Levelling the valleys that rest on too few photons.

In ln λ a fall to nothing costs only the few photons that a stretch was due. So beside a steep edge,
where a spline has knots to spare, it dives into any chance gap, or to take a run-up for the edge.
"""

import math

from processing.arrays import Floats
from processing.jit import kernel

_PHOTONS = 10.0  # A valley's floor is widened until it holds this many,
_PRICE = 3.0  # or until the loss would rise by this much.


@kernel
def level_valleys(bins: Floats, log_flux: Floats) -> None:
    """Give the bins around each minimum their mean flux, in place, which keeps their photons.

    `bins` has rows of (centre, Y, E). The window's ends are no valleys: a pulse keeps its tails.
    """
    size, i = len(log_flux), 1
    while i < size - 1:
        if log_flux[i - 1] > log_flux[i] and log_flux[i] < log_flux[i + 1]:
            start, stop, level = _floor(bins, log_flux, i)
            for j in range(start, stop):
                log_flux[j] = level
            i = stop
        i += 1


@kernel
def _floor(bins: Floats, log_flux: Floats, lowest: int) -> tuple[int, int, float]:
    """The widest run that may be levelled, grown by its lower neighbour, and its level in ln λ."""
    floor = lowest, lowest + 1, log_flux[lowest]
    start, stop, new = lowest, lowest + 1, lowest
    seen = due = live = score = 0.0
    while True:
        seen, live = seen + bins[new, 1], live + bins[new, 2]
        due += bins[new, 2] * math.exp(log_flux[new])
        score += bins[new, 1] * log_flux[new]
        if due > 0:
            level = math.log(due / live)
            if due > _PHOTONS or score - seen * level > _PRICE:
                return floor
            floor = start, stop, level
        if start == 0 or stop == len(log_flux):
            return floor
        if log_flux[start - 1] < log_flux[stop]:
            start = new = start - 1
        else:
            new, stop = stop, stop + 1
