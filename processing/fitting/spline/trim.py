"""Backward elimination: drop each knot whose removal raises the loss by less than a price."""

import math

import numpy as np

from processing.arrays import Floats, Ints
from processing.fitting.spline.newton import covariance, minimise
from processing.jit import kernel

REACH = 3  # Coefficients on each side of a removed knot that are fitted again to judge it
HOPE = 1.5
_TOLERANCE = 0.02


@kernel
def removal_costs(knots: Ints, coefs: Floats, inverse: Floats) -> Floats:
    """Wald's forecast of the rise in loss without each knot: ½ (jump in curvature)² / variance."""
    last = len(knots) - 1
    costs, jump = np.empty(last + 1), np.empty(4)
    costs[0] = costs[last] = math.inf
    for j in range(1, last):
        left, right = 1 / (knots[j] - knots[j - 1]), 1 / (knots[j + 1] - knots[j])
        before = left / (knots[j] - knots[max(j - 2, 0)])
        across = (left + right) / (knots[j + 1] - knots[j - 1])
        after = right / (knots[min(j + 2, last)] - knots[j])
        jump[0], jump[1], jump[2], jump[3] = -before, before + across, -across - after, after
        value = variance = 0.0
        for a in range(4):
            value += jump[a] * coefs[j - 1 + a]
            for b in range(a, 4):
                variance += (1 if a == b else 2) * jump[a] * jump[b] * inverse[j - 1 + a, b - a]
        costs[j] = 0.5 * value * value / variance if variance > 0 else 0.0
    return costs


@kernel
def try_removal(
    cells: Floats, knots: Ints, first: Ints, coefs: Floats, j: int, price: float
) -> float:
    """The real rise in loss without knot j, once the coefficients near it are fitted again.

    Wald's forecast fails beside empty bins, where it takes a cliff for noise. If the rise is under
    `price`, the knot is removed in place and the last element of each array is left over.
    """
    low, high = max(j - REACH - 3, 0), min(j + REACH + 3, len(knots))
    size = high - low - 1
    near, cell, trial = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size + 1)
    for i in range(size + 1):
        source = low + i + (low + i >= j)
        trial[i] = coefs[source]
        if i < size:
            near[i], cell[i] = knots[source], first[source]
    trial[j - low] = 0.5 * (coefs[j] + coefs[j + 1])
    start, stop = max(j - REACH - low, 0), min(j + REACH + 1 - low, size + 1)
    none = np.int64(0)
    before = minimise(
        cells, knots[low:high], first[low:high], coefs[low : high + 1], none, none, 0.0, none
    )[0]
    rise = minimise(cells, near, cell, trial, start, stop, _TOLERANCE, none + 30)[0] - before
    if rise < price:
        for i in range(j, len(knots) - 1):
            knots[i], first[i] = knots[i + 1], first[i + 1]
        for i in range(low, len(coefs) - 1):
            coefs[i] = trial[i - low] if i - low <= size else coefs[i + 1]
    return rise


@kernel
def trim(
    cells: Floats, knots: Ints, first: Ints, coefs: Floats, price: float
) -> tuple[Ints, Ints, Floats]:
    """Remove knots, the locally cheapest first, until each one left is worth `price`.

    Works in place, and returns the parts of `knots`, `first` and `coefs` still in use.
    """
    refused = np.zeros(len(knots))  # The real rise, where a knot was tried and kept
    none = np.int64(0)
    while True:
        band = minimise(cells, knots, first, coefs, none, len(coefs), _TOLERANCE, none + 30)[2]
        costs = removal_costs(knots, coefs, covariance(band))
        size = len(knots)
        for j in range(size):
            costs[j] = math.inf if refused[j] else costs[j]
        read = kept = tried = 0
        for j in range(1, size):
            # Close the gap left by removed knots only as far as this trial looks: linear time.
            while read < min(j + REACH + 4, size):
                knots[kept], first[kept], refused[kept] = knots[read], first[read], refused[read]
                coefs[kept + 1] = coefs[read + 1]
                read, kept = read + 1, kept + 1
            cheapest = costs[j] < HOPE * price
            for i in range(max(j - 2, 0), min(j + 3, size)):
                cheapest &= costs[j] < costs[i] or (costs[j] == costs[i] and j <= i)
            if not cheapest:
                continue
            tried += 1
            at = j - (read - kept)
            rise = try_removal(cells, knots[:kept], first[:kept], coefs[: kept + 1], at, price)
            if rise < price:
                kept -= 1
                for i in range(at, kept):
                    refused[i] = refused[i + 1]
                refused[at - 1] = refused[at] = 0.0
            else:
                refused[at] = 1.0
        knots, first, coefs = knots[:kept], first[:kept], coefs[: kept + 1]
        if not tried:
            return knots, first, coefs
