"""Discrete quadratic B-splines for ln λ.

Positions count bins. `knots` holds K + 1 rising bin edges, both ends included. A spline on them has
K + 2 coefficients, of which j, j + 1 and j + 2 shape the piece between knots j and j + 1.

A bin takes the blossom of its piece at the bin's two edges, in place of the value at its centre. A
Gaussian pulse is still exact with no inner knot, and three knots in a row make a step that does not
ring. The B-splines are never negative and sum to one, so ln λ stays between its coefficients.
"""

import numpy as np

from processing.arrays import Floats, Ints
from processing.jit import kernel

Piece = tuple[float, float, float, float]


@kernel
def piece(knots: Ints, j: int) -> Piece:
    """The ends of piece j, and the scales of its falling and its rising B-spline."""
    left, right = knots[j], knots[j + 1]
    before, after = knots[max(j - 1, 0)], knots[min(j + 2, len(knots) - 1)]
    width = float(right - left)
    return float(left), float(right), 1 / (width * (right - before)), 1 / (width * (after - left))


@kernel
def blossom(shape: Piece, u: float, v: float) -> tuple[float, float, float]:
    """The three B-splines of a `piece`, for the stretch from u to v."""
    left, right, falling, rising = shape
    b0 = (right - u) * (right - v) * falling
    b2 = (u - left) * (v - left) * rising
    return b0, 1 - b0 - b2, b2


@kernel
def insert_knots(knots: Ints, coefs: Floats, finer: Ints) -> Floats:
    """The same spline's coefficients on `finer` knots, which include `knots`.

    With a knot at every bin edge, all but the first and the last are ln λ in the bins.
    """
    result = np.empty(len(finer) + 1)
    result[0], result[len(finer)] = coefs[0], coefs[len(knots)]
    i = 1
    for j in range(len(knots) - 1):
        shape = piece(knots, j)
        while finer[i - 1] < knots[j + 1]:
            b0, b1, b2 = blossom(shape, float(finer[i - 1]), float(finer[i]))
            result[i] = b0 * coefs[j] + b1 * coefs[j + 1] + b2 * coefs[j + 2]
            i += 1
    return result


@kernel
def bin_variance(knots: Ints, covariance: Floats) -> Floats:
    """The variance of ln λ in each bin. `covariance[i, d]` is that of coefficients i and i + d."""
    variance = np.empty(knots[len(knots) - 1])
    for j in range(len(knots) - 1):
        shape = piece(knots, j)
        v00, v01, v02 = covariance[j, 0], covariance[j, 1], covariance[j, 2]
        v11, v12, v22 = covariance[j + 1, 0], covariance[j + 1, 1], covariance[j + 2, 0]
        for i in range(knots[j], knots[j + 1]):
            b0, b1, b2 = blossom(shape, float(i), i + 1.0)
            cross = b0 * b1 * v01 + b0 * b2 * v02 + b1 * b2 * v12
            variance[i] = b0 * b0 * v00 + b1 * b1 * v11 + b2 * b2 * v22 + 2 * cross
    return variance
