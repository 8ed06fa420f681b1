"""Damped Newton steps for λ = exp(Σ cⱼTⱼ) + b, b ≥ 0, under the loss Σ (λE − Y ln λ).

Parameters are one vector, (c₀ … c_J, b). `table` holds T₀ … T_2J by bin: since
2·TⱼTₖ = Tⱼ₊ₖ + T|ⱼ₋ₖ|, the whole Hessian follows from 2J + 1 sums. No BLAS is called, so its
thread count cannot change a result.
"""

import math

import numpy as np

from processing.arrays import Floats
from processing.fitting.chebyshev.elementary import exp, log
from processing.jit import kernel, kernel_with

_TOLERANCE = 1e-4  # Of the loss, in which 0.5 is one standard deviation
_STALL_STEPS, _STALL_GAIN = 5, 0.005
_LEAST_EXPONENT = -80.0  # Keeps the flux, and its inverse square, clear of underflow


@kernel_with(fastmath={"reassoc"})
def _dot(table: Floats, row: int, values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += table[row, i] * values[i]
    return total


@kernel_with(fastmath={"reassoc"})
def _loss(y: Floats, e: Floats, signal: Floats, background: float) -> float:
    total = 0.0
    for i in range(len(y)):
        total += (signal[i] + background) * e[i] - y[i] * log(signal[i] + background)
    return total


@kernel
def _evaluate(table: Floats, y: Floats, e: Floats, parameters: Floats, signal: Floats) -> float:
    """Return the loss, and leave exp(series) in `signal`."""
    for i in range(len(y)):
        signal[i] = parameters[0]
    for j in range(1, len(parameters) - 1):
        coefficient = parameters[j]
        for i in range(len(y)):
            signal[i] += coefficient * table[j, i]
    for i in range(len(y)):
        exponent = signal[i]
        exponent = exponent if exponent > _LEAST_EXPONENT else _LEAST_EXPONENT
        signal[i] = exp(exponent if exponent < 80.0 else 80.0)
    return _loss(y, e, signal, parameters[len(parameters) - 1])


@kernel
def _assemble(table: Floats, cc: Floats, cb: Floats, bb: float, matrix: Floats) -> None:
    """Fill the lower triangle of [[Σ cc·TⱼTₖ, ·], [Σ cb·Tₖ, bb]]."""
    terms = len(matrix) - 1
    for j in range(terms):
        matrix[terms, j] = _dot(table, j, cb)
        for k in range(j + 1):
            matrix[j, k] = 0.0
    matrix[terms, terms] = bb
    for m in range(2 * terms - 1):
        half = _dot(table, m, cc) / 2
        for j in range((m + 1) // 2, m + 1 if m < terms else terms):
            matrix[j, m - j] += half
        for j in range(m, terms):
            matrix[j, j - m] += half


@kernel
def _factorise(matrix: Floats, damping: float, factor: Floats) -> bool:
    """Cholesky factor of the matrix with `damping` added for each coefficient, if it has one."""
    size = len(matrix)
    for j in range(size):
        for k in range(j + 1):
            value = matrix[j, k]
            for m in range(k):
                value -= factor[j, m] * factor[k, m]
            if k < j:
                factor[j, k] = value / factor[k, k]
            else:
                value += damping if j < size - 1 else 1e-12 * matrix[j, j]
                if not value > 0:
                    return False
                factor[j, j] = math.sqrt(value)
    return True


@kernel
def _step(factor: Floats, gradient: Floats, parameters: Floats, trial: Floats) -> float:
    """Put the quadratic model's minimum over b ≥ 0 in `trial`, and return its promised gain.

    b comes last in the factor, so clipping it before the back substitution solves for the
    coefficients given the clipped b.
    """
    last = len(parameters) - 1
    gain = 0.0
    for j in range(last + 1):
        value = -gradient[j]
        for k in range(j):
            value -= factor[j, k] * trial[k]
        trial[j] = value / factor[j, j]
        gain += trial[j] ** 2 / 2
    shortfall = -parameters[last] * factor[last, last] - trial[last]
    if shortfall > 0:
        gain -= shortfall**2 / 2
    trial[last] = -parameters[last] if shortfall > 0 else trial[last] / factor[last, last]
    for j in range(last - 1, -1, -1):
        value = trial[j]
        for k in range(j + 1, last + 1):
            value -= factor[k, j] * trial[k]
        trial[j] = value / factor[j, j]
    for j in range(last + 1):
        trial[j] += parameters[j]
    return gain


@kernel
def minimise(
    table: Floats,
    y: Floats,
    e: Floats,
    parameters: Floats,
    signal: Floats,
    free_background: bool,
    max_steps: int,
) -> tuple[float, bool]:
    """Improve `parameters` in place. Return the loss, and whether it stopped falling in time.

    `signal` receives exp(series). Without `free_background`, b must be zero and stays so, and
    the problem is convex.
    """
    bins, size = len(y), len(parameters)
    last = size - 1
    slope, cc, cb, tried = np.empty(bins), np.empty(bins), np.empty(bins), np.empty(bins)
    gradient, trial = np.empty(size), np.empty(size)
    hessian, factor = np.empty((size, size)), np.empty((size, size))
    loss = _evaluate(table, y, e, parameters, signal)
    photons = 0.0
    for i in range(bins):
        photons += y[i]
    least_damping = 1e-14 * photons
    tolerance = _TOLERANCE + 1e-13 * photons
    damping, checkpoint = 1e-6 * photons, loss

    for steps in range(1, max_steps + 1):
        b = parameters[last]
        # The true Hessian converges fastest. Where it is indefinite, drop its negative part.
        for attempt in range(2):
            for i in range(bins):  # First by λ, and so by b
                inverse = 1 / (signal[i] + b)
                slope[i], cb[i] = e[i] - y[i] * inverse, y[i] * inverse * inverse
            slope_b, bb = _dot(table, 0, slope), _dot(table, 0, cb)
            for i in range(bins):  # Then by the series
                slope[i], cb[i] = slope[i] * signal[i], cb[i] * signal[i]
                cc[i] = cb[i] * signal[i] + (slope[i] if attempt == 0 or slope[i] > 0 else 0.0)
            if not free_background or (b == 0 and slope_b >= 0):
                bb, slope_b = 1.0, 0.0
                for i in range(bins):
                    cb[i] = 0.0
            _assemble(table, cc, cb, bb, hessian)
            if _factorise(hessian, damping, factor):
                break
        for j in range(last):
            gradient[j] = _dot(table, j, slope)
        gradient[last] = slope_b

        gain, promised = -1.0, 1.0
        for attempt in range(40):
            if _factorise(hessian, damping, factor):
                promised = _step(factor, gradient, parameters, trial)
                for _ in range(2 + attempt // 2):
                    gain = loss - _evaluate(table, y, e, trial, tried)
                    if gain >= 0 or promised < tolerance:
                        break
                    for j in range(size):
                        trial[j] = parameters[j] + 0.3 * (trial[j] - parameters[j])
                if gain >= 0 or promised < tolerance:
                    break
            damping *= 10
        if not gain >= 0:
            return loss, promised < tolerance
        loss -= gain
        for j in range(size):
            parameters[j] = trial[j]
        for i in range(bins):
            signal[i] = tried[i]

        if (
            promised < tolerance
            and _factorise(hessian, least_damping, factor)
            and _step(factor, gradient, parameters, trial) < 10 * tolerance
        ):
            return loss, True
        damping *= 0.05 if gain > 0.6 * promised else (1.0 if gain > 0.25 * promised else 3.0)
        damping = damping if damping > least_damping else least_damping
        # With sparse counts the minimum can lie at infinity, down a valley that is all but flat.
        if steps % _STALL_STEPS == 0:
            if checkpoint - loss < _STALL_GAIN and steps > _STALL_STEPS:
                return loss, True
            checkpoint = loss
    return loss, False


@kernel
def root_variance(
    table: Floats, e: Floats, parameters: Floats, signal: Floats, floor: float, variance: Floats
) -> None:
    """Put the variance of √λ by bin in `variance`, from the Fisher information.

    `floor` is added to λ: a background fitted as zero is not known to be zero.
    """
    bins, size = len(e), len(parameters)
    last = size - 1
    cc, cb = np.empty(bins), np.empty(bins)
    information, factor = np.empty((size, size)), np.empty((size, size))
    offset, bb = parameters[last] + floor, 0.0
    for i in range(bins):
        bb += e[i] / (signal[i] + offset)
        cb[i] = e[i] * signal[i] / (signal[i] + offset)
        cc[i] = cb[i] * signal[i]
    _assemble(table, cc, cb, bb, information)
    damping = 1e-14 * information[0, 0] + 1e-12
    for _ in range(40):
        if _factorise(information, damping, factor):
            break
        damping *= 10

    whitened = np.empty((size, bins))  # L⁻¹ ∂λ/∂parameters
    for i in range(bins):
        variance[i] = 0.0
    for j in range(size):
        for i in range(bins):
            cc[i] = table[j, i] * signal[i] if j < last else 1.0
        for k in range(j):
            weight = factor[j, k]
            for i in range(bins):
                cc[i] -= weight * whitened[k, i]
        weight = 1 / factor[j, j]
        for i in range(bins):
            whitened[j, i] = cc[i] * weight
            variance[i] += (cc[i] * weight) ** 2 / (4 * (signal[i] + offset))
