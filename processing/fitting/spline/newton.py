"""The penalised loss of a log-spline on given knots, and a banded Newton solver for it.

The data are `cells`: runs of bins that no knot cuts, as rows of (centre, Y, E). Cells `first[j]` up
to `first[j + 1]` lie between knots j and j + 1, so where the cells are bins, `first` is `knots`.

A symmetric banded matrix is stored by rows: `band[i, d]` is its element (i, i + d).
"""

import math

import numpy as np

from processing.arrays import Floats, Ints
from processing.fitting.spline.basis import blossom, piece
from processing.jit import kernel

# The penalty on the difference d of neighbouring coefficients is ½·STIFFNESS·ln(1 + d²/SCALE²).
# It keeps empty and dead stretches finite, and its pull fades as 1/d, so edges stay sharp.
STIFFNESS = 0.3
SCALE = 1.5
RIDGE = 1e-5  # Adds ½·RIDGE·d², which keeps the curvature well away from zero at any depth

# Past this many times a cell's count (plus five), λE goes on as a parabola in ln λ. No good fit
# gets there, and a bad start comes back in one step, where the exponential would overflow or crawl.
_CEILING = 30.0

_MAX_STEP = 12.0  # In ln λ, or a twentieth of the coefficient where it is far down in a void
_MAX_PASSES = 200
_VOID = -200.0  # Below this ln λ, λ counts as zero: subnormal numbers are slow.
_MIN_PIVOT = 1e-13  # As a share of the diagonal element
_ROUNDING = 1e-13  # Of the loss, as a share of it


@kernel
def assemble(
    cells: Floats, knots: Ints, first: Ints, coefs: Floats
) -> tuple[float, Floats, Floats]:
    """Σ (λE − Y ln λ) plus the penalty, its gradient, and its banded curvature."""
    slope, band = np.zeros(len(coefs)), np.zeros((len(coefs), 3))
    loss = 0.0
    for j in range(len(knots) - 1):
        shape = piece(knots, j)
        c0, c1, c2 = coefs[j], coefs[j + 1], coefs[j + 2]
        g0 = g1 = g2 = h00 = h01 = h02 = h11 = h12 = h22 = 0.0
        for i in range(first[j], first[j + 1]):
            centre, counts, live = cells[i, 0], cells[i, 1], cells[i, 2]
            b0, b1, b2 = blossom(shape, centre - 0.5, centre + 0.5)
            log_flux = b0 * c0 + b1 * c1 + b2 * c2
            expected = live * math.exp(log_flux) if live > 0 and log_flux > _VOID else 0.0
            loss -= counts * log_flux
            ceiling = _CEILING * (counts + 5)
            if expected <= ceiling:
                loss += expected
                excess = expected - counts
            else:
                over, expected = log_flux - math.log(ceiling / live), ceiling
                loss += ceiling * (1 + over + 0.5 * over * over)
                excess = ceiling * (1 + over) - counts
            g0, g1, g2 = g0 + excess * b0, g1 + excess * b1, g2 + excess * b2
            w0, w1, w2 = expected * b0, expected * b1, expected * b2
            h00, h01, h02 = h00 + w0 * b0, h01 + w0 * b1, h02 + w0 * b2
            h11, h12, h22 = h11 + w1 * b1, h12 + w1 * b2, h22 + w2 * b2
        slope[j] += g0
        slope[j + 1] += g1
        slope[j + 2] = g2
        band[j, 0] += h00
        band[j, 1] += h01
        band[j, 2] = h02
        band[j + 1, 0] += h11
        band[j + 1, 1] = h12
        band[j + 2, 0] = h22
    for k in range(len(coefs) - 1):
        difference = coefs[k + 1] - coefs[k]
        spread = SCALE * SCALE + difference * difference
        loss += 0.5 * (STIFFNESS * math.log(spread / SCALE**2) + RIDGE * difference * difference)
        weight = STIFFNESS / spread + RIDGE  # Of the parabola that touches the penalty from above
        slope[k] -= weight * difference
        slope[k + 1] += weight * difference
        band[k, 0] += weight
        band[k, 1] -= weight
        band[k + 1, 0] += weight
    return loss, slope, band


@kernel
def solve(band: Floats, slope: Floats) -> float:
    """Turn `slope` into H⁻¹·slope, and return the fall in loss that this step promises.

    `band` becomes the factors of H = LDLᵀ: D in column 0, Lᵀ in the others.
    """
    size, gain = len(slope), 0.0
    for i in range(size):
        band[i, 0] *= 1 + _MIN_PIVOT
    for i in range(size):
        pivot, one, two = band[i, 0], band[i, 1], band[i, 2]
        band[i, 1], band[i, 2] = one / pivot, two / pivot
        if i + 1 < size:
            band[i + 1, 0] -= one * band[i, 1]
            band[i + 1, 1] -= one * band[i, 2]
            slope[i + 1] -= band[i, 1] * slope[i]
        if i + 2 < size:
            band[i + 2, 0] -= two * band[i, 2]
            slope[i + 2] -= band[i, 2] * slope[i]
        gain += 0.5 * slope[i] * slope[i] / pivot
    next_one = next_two = 0.0
    for i in range(size - 1, -1, -1):
        slope[i] = slope[i] / band[i, 0] - band[i, 1] * next_one - band[i, 2] * next_two
        next_one, next_two = slope[i], next_one
    return gain


@kernel
def minimise(
    cells: Floats, knots: Ints, first: Ints, coefs: Floats, start: int, stop: int, tolerance: float
) -> tuple[float, bool, Floats]:
    """Damped Newton steps on `coefs[start:stop]`, in place, until under `tolerance` is to gain.

    Returns the penalised loss, whether it converged, and the factors of its curvature.
    """
    loss, slope, band = assemble(cells, knots, first, coefs)
    passes = 0
    while True:
        step = slope[start:stop]
        converged = solve(band[start:stop], step) < tolerance
        if converged:
            return loss, converged, band
        length = 1.0
        for i in range(len(step)):
            length = min(length, max(_MAX_STEP, 0.05 * abs(coefs[start + i])) / abs(step[i]))
        trial = coefs.copy()
        while True:
            passes += 1
            if passes > _MAX_PASSES:
                return loss, converged, band
            for i in range(len(step)):
                trial[start + i] = coefs[start + i] - length * step[i]
            trial_loss, slope, trial_band = assemble(cells, knots, first, trial)
            if trial_loss <= loss + _ROUNDING * abs(loss):
                break
            length *= 0.3
        loss, band = trial_loss, trial_band
        for i in range(start, stop):
            coefs[i] = trial[i]


@kernel
def covariance(factors: Floats) -> Floats:
    """The diagonal and three bands of the inverse of a factored matrix (Takahashi's recurrence)."""
    size = len(factors)
    inverse = np.zeros((size + 2, 4))
    for i in range(size - 1, -1, -1):
        one, two = factors[i, 1], factors[i, 2]
        inverse[i, 3] = -one * inverse[i + 1, 2] - two * inverse[i + 2, 1]
        inverse[i, 2] = -one * inverse[i + 1, 1] - two * inverse[i + 2, 0]
        inverse[i, 1] = -one * inverse[i + 1, 0] - two * inverse[i + 1, 1]
        inverse[i, 0] = 1 / factors[i, 0] - one * inverse[i, 1] - two * inverse[i, 2]
    return inverse[:size]
