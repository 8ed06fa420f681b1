"""The quadratic log-spline on given knots: its basis, its loss and a banded Newton solver.

Positions count bins. `knots` holds K + 1 rising bin edges, both ends included, and a spline has
K + 2 coefficients. The data are `cells`, runs of bins that no knot cuts, as rows of (centre, Y, E).
Cells `first[j]` up to `first[j + 1]` lie between knots j and j + 1.

The B-splines are discrete: a bin takes the blossom of the piece at the bin's two edges. A Gaussian
pulse is still exact with no inner knot, and three knots in a row make a clean step with no ringing.

A symmetric banded matrix is stored by rows: `band[i, d]` is its element (i, i + d).
"""

import math

import numpy as np

from processing.arrays import Floats, Ints
from processing.jit import kernel

# The penalty on the difference d of neighbouring coefficients is ½·STIFFNESS·ln(1 + d²/SCALE²).
# It keeps empty and dead stretches finite, and its pull fades as 1/d, so edges stay sharp.
STIFFNESS = 0.3
SCALE = 1.5

_MAX_STEP = 12.0  # In ln λ
_MIN_PIVOT = 1e-13  # As a share of the diagonal element


@kernel
def piece(knots: Ints, j: int) -> tuple[float, float, float, float]:
    """The ends of piece j, and the scales of its falling and its rising B-spline."""
    left, right = knots[j], knots[j + 1]
    before, after = knots[max(j - 1, 0)], knots[min(j + 2, len(knots) - 1)]
    width = float(right - left)
    return float(left), float(right), 1 / (width * (right - before)), 1 / (width * (after - left))


@kernel
def basis(shape: tuple[float, float, float, float], centre: float) -> tuple[float, float, float]:
    """The three B-splines of a `piece` at a bin's centre. They sum to one."""
    left, right, falling, rising = shape
    b0 = ((right - centre) ** 2 - 0.25) * falling
    b2 = ((centre - left) ** 2 - 0.25) * rising
    return b0, 1 - b0 - b2, b2


@kernel
def assemble(
    cells: Floats, knots: Ints, first: Ints, coefs: Floats, slope: Floats, band: Floats
) -> tuple[float, float]:
    """Σ (λE − Y ln λ) and the penalty. Fills the gradient and the curvature of their sum."""
    for i in range(len(coefs)):
        slope[i] = band[i, 0] = band[i, 1] = band[i, 2] = 0.0
    loss = penalty = 0.0
    for j in range(len(knots) - 1):
        shape = piece(knots, j)
        c0, c1, c2 = coefs[j], coefs[j + 1], coefs[j + 2]
        g0 = g1 = g2 = h00 = h01 = h02 = h11 = h12 = h22 = 0.0
        for i in range(first[j], first[j + 1]):
            counts, live = cells[i, 1], cells[i, 2]
            if live == 0:
                continue
            b0, b1, b2 = basis(shape, cells[i, 0])
            log_flux = b0 * c0 + b1 * c1 + b2 * c2
            expected = live * math.exp(log_flux)
            loss += expected - counts * log_flux
            excess = expected - counts
            g0, g1, g2 = g0 + excess * b0, g1 + excess * b1, g2 + excess * b2
            w0, w1, w2 = expected * b0, expected * b1, expected * b2
            h00, h01, h02 = h00 + w0 * b0, h01 + w0 * b1, h02 + w0 * b2
            h11, h12, h22 = h11 + w1 * b1, h12 + w1 * b2, h22 + w2 * b2
        slope[j] += g0
        slope[j + 1] += g1
        slope[j + 2] += g2
        band[j, 0] += h00
        band[j, 1] += h01
        band[j, 2] += h02
        band[j + 1, 0] += h11
        band[j + 1, 1] += h12
        band[j + 2, 0] += h22
    for i in range(len(coefs) - 1):
        difference = coefs[i + 1] - coefs[i]
        spread = SCALE * SCALE + difference * difference
        penalty += 0.5 * STIFFNESS * math.log(spread / (SCALE * SCALE))
        weight = STIFFNESS / spread  # Of the parabola that touches the penalty from above
        slope[i] -= weight * difference
        slope[i + 1] += weight * difference
        band[i, 0] += weight
        band[i, 1] -= weight
        band[i + 1, 0] += weight
    return loss, penalty


@kernel
def factor(band: Floats, start: int, stop: int) -> None:
    """LDLᵀ of rows `start` to `stop`, in place: D in column 0, Lᵀ in the others."""
    below = further = coupling = 0.0  # What earlier rows take from this row and the next
    for i in range(start, stop):
        pivot = max(band[i, 0] - below, _MIN_PIVOT * band[i, 0])
        one = band[i, 1] - coupling if i + 1 < stop else 0.0
        two = band[i, 2] if i + 2 < stop else 0.0
        band[i, 0], band[i, 1], band[i, 2] = pivot, one / pivot, two / pivot
        below, further, coupling = further + one * band[i, 1], two * band[i, 2], one * band[i, 2]


@kernel
def minimise(
    cells: Floats,
    knots: Ints,
    first: Ints,
    coefs: Floats,
    start: int,
    stop: int,
    tolerance: float,
    passes: int,
) -> tuple[float, bool, Floats]:
    """Damped Newton steps on `coefs[start:stop]`, in place, until less than `tolerance` is to gain.

    Returns the penalised loss, whether it converged within `passes` over the data, and the factored
    curvature there. With no passes to spend it only evaluates.
    """
    size = len(coefs)
    slope, step, band = np.empty(size), np.empty(size + 2), np.empty((size, 3))
    best, length, gain = math.inf, 0.0, math.inf
    while True:
        loss, penalty = assemble(cells, knots, first, coefs, slope, band)
        passes -= 1
        if length > 0 and not loss + penalty <= best + 1e-13 * abs(best):
            shorter = 0.3 * length if passes >= 0 and length > 1e-8 else 0.0
            for i in range(start, stop):
                coefs[i] += (length - shorter) * step[i]
            length = shorter
            if shorter == 0:
                passes = 0
            continue
        best = loss + penalty
        factor(band, start, stop)
        gain = longest = 0.0
        for i in range(start, stop):
            if i + 1 < stop:
                slope[i + 1] -= band[i, 1] * slope[i]
            if i + 2 < stop:
                slope[i + 2] -= band[i, 2] * slope[i]
            gain += 0.5 * slope[i] * slope[i] / band[i, 0]
        if gain < tolerance or passes < 0:
            return best, gain < tolerance, band
        step[stop] = step[stop + 1] = 0.0
        for i in range(stop - 1, start - 1, -1):
            step[i] = slope[i] / band[i, 0] - band[i, 1] * step[i + 1] - band[i, 2] * step[i + 2]
            longest = max(longest, abs(step[i]))
        length = min(1.0, _MAX_STEP / longest)
        for i in range(start, stop):
            coefs[i] -= length * step[i]


@kernel
def covariance(factored: Floats) -> Floats:
    """The diagonal and three bands of the inverse of a factored matrix (Takahashi's recurrence)."""
    size = len(factored)
    inverse = np.zeros((size + 2, 4))
    for i in range(size - 1, -1, -1):
        one, two = factored[i, 1], factored[i, 2]
        inverse[i, 3] = -one * inverse[i + 1, 2] - two * inverse[i + 2, 1]
        inverse[i, 2] = -one * inverse[i + 1, 1] - two * inverse[i + 2, 0]
        inverse[i, 1] = -one * inverse[i + 1, 0] - two * inverse[i + 1, 1]
        inverse[i, 0] = 1 / factored[i, 0] - one * inverse[i, 1] - two * inverse[i, 2]
    return inverse


@kernel
def evaluate(knots: Ints, coefs: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """ln λ in every bin, and its variance from the coefficients' `covariance`."""
    log_flux, variance = np.empty(knots[-1]), np.empty(knots[-1])
    for j in range(len(knots) - 1):
        shape = piece(knots, j)
        for i in range(knots[j], knots[j + 1]):
            b0, b1, b2 = basis(shape, i + 0.5)
            log_flux[i] = b0 * coefs[j] + b1 * coefs[j + 1] + b2 * coefs[j + 2]
            variance[i] = (
                b0 * (b0 * inverse[j, 0] + 2 * b1 * inverse[j, 1] + 2 * b2 * inverse[j, 2])
                + b1 * (b1 * inverse[j + 1, 0] + 2 * b2 * inverse[j + 1, 1])
                + b2 * b2 * inverse[j + 2, 0]
            )
    return log_flux, variance
