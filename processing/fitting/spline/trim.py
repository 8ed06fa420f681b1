"""Backward elimination: drop each knot whose removal raises the loss by less than its price."""

import math

import numpy as np

from processing.arrays import Floats, Ints
from processing.fitting.spline.newton import assemble, covariance, minimise
from processing.jit import kernel

# Noise offers more places for a narrow feature than for a wide one, so a knot costs this share
# more for each factor e by which its two pieces are narrower than the window.
SURCHARGE = 0.25

_REACH = 3  # Coefficients on each side of a removed knot that are fitted again to judge it
_TRUSTED = 0.1  # Below this variance of the coefficients nearby, the loss is as good as quadratic.
_HOPE = 1.5  # Elsewhere a knot is tried if its forecast is under this many prices.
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
def drop(knots: Ints, first: Ints, coefs: Floats, j: int) -> None:
    """Remove knot j and merge its two coefficients. The last element of each array is left over."""
    share = (knots[j + 1] - knots[j]) / (knots[j + 1] - knots[j - 1])  # Keeps a straight line
    coefs[j] += share * (coefs[j + 1] - coefs[j])
    for i in range(j, len(knots) - 1):
        knots[i], first[i], coefs[i + 1] = knots[i + 1], first[i + 1], coefs[i + 2]


@kernel
def try_drop(cells: Floats, knots: Ints, first: Ints, coefs: Floats, j: int, price: float) -> bool:
    """`drop` knot j if the loss rises by under `price` once the spline near it is fitted again.

    Wald's forecast cannot be trusted beside empty bins, where it takes a cliff for noise.
    """
    low, high = max(j - _REACH - 3, 0), min(j + _REACH + 4, len(knots))
    near, cell, trial = knots[low:high].copy(), first[low:high].copy(), coefs[low : high + 1].copy()
    before = assemble(cells, near, cell, trial)[0]
    drop(near, cell, trial, j - low)
    size = high - low - 1
    start, stop = max(j - _REACH - low, 0), min(j + _REACH + 1 - low, size + 1)
    after = minimise(cells, near[:size], cell[:size], trial[: size + 1], start, stop, _TOLERANCE)[0]
    if not after - before < price:
        return False
    drop(knots, first, coefs, j)
    for i in range(start, stop):
        coefs[low + i] = trial[i]
    return True


@kernel
def sweep(
    cells: Floats,
    knots: Ints,
    first: Ints,
    coefs: Floats,
    inverse: Floats,
    needed: Ints,
    price: float,
) -> tuple[int, int]:
    """Try each knot that is the cheapest within two places of it. Returns knots left and tried.

    `needed` marks, by bin edge, the knots that failed a trial and have lost no neighbour since.
    """
    size = len(knots)
    costs, prices = removal_costs(knots, coefs, inverse), np.zeros(size)
    for j in range(1, size - 1):
        narrowness = math.log(knots[size - 1] / (knots[j + 1] - knots[j - 1]))
        prices[j] = price * (1 + SURCHARGE * narrowness)
        costs[j] = math.inf if needed[knots[j]] else costs[j] / prices[j]
    read = kept = tried = settled = 0
    for j in range(1, size):
        # Close the gap left by removed knots only as far as this trial looks: time stays linear.
        while read < min(j + _REACH + 4, size):
            knots[kept], first[kept], coefs[kept + 1] = knots[read], first[read], coefs[read + 1]
            read, kept = read + 1, kept + 1
        cheapest, trusted = costs[j] < _HOPE, True
        for i in range(max(j - 2, 0), min(j + 3, size)):
            cheapest &= costs[j] < costs[i] or (costs[j] == costs[i] and j <= i)
            trusted &= max(inverse[i, 0], inverse[i + 1, 0]) < _TRUSTED
        if not cheapest or (trusted and costs[j] >= 1):
            continue
        tried += 1
        at = j - (read - kept)
        if trusted:
            drop(knots[:kept], first[:kept], coefs[: kept + 1], at)
            settled = j + _REACH + 5
        elif j < settled:  # Until the next fit, a trial here would take credit for mending a drop.
            continue
        elif not try_drop(cells, knots[:kept], first[:kept], coefs[: kept + 1], at, prices[j]):
            needed[knots[at]] = 1
            continue
        kept -= 1
        needed[knots[at - 1]] = needed[knots[at]] = 0
    return kept, tried


@kernel
def trim(
    cells: Floats, knots: Ints, first: Ints, coefs: Floats, price: float
) -> tuple[Ints, Ints, Floats]:
    """Remove knots until each one left is worth its price. Returns new knots, first and coefs."""
    knots, first, coefs = knots.copy(), first.copy(), coefs.copy()
    needed = np.zeros(knots[-1] + 1, np.int64)
    tried, start = 1, min(0, len(coefs))  # A literal 0 would compile `minimise` a second time.
    while tried:
        factors = minimise(cells, knots, first, coefs, start, len(coefs), _TOLERANCE)[2]
        kept, tried = sweep(cells, knots, first, coefs, covariance(factors), needed, price)
        knots, first, coefs = knots[:kept], first[:kept], coefs[: kept + 1]
    return knots, first, coefs
