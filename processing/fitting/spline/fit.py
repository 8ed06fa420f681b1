"""Log-splines from several trimmed dyadic trees, averaged, with holdout to price a knot."""

import itertools
import math

import numpy as np

from processing.arrays import Floats
from processing.fitting.estimate import Estimate
from processing.fitting.likelihood import loss
from processing.fitting.spline.curve import Curve, Sample, distinct
from processing.fitting.spline.interval import empty_upper_hz, interval
from processing.fitting.spline.valleys import level_valleys

PRICE = 3.0  # The fall in loss that a wide knot must bring, unless holdout asks for more

# Root splits from a third to two thirds of the window, which spread the trees' edges evenly
_ROOT_SHARES = tuple(2 ** ((k + 0.5) / 6) / 3 for k in range(6))
_HOLDOUT_SIGMAS = 2.0  # How clearly the odd shots must favour a higher price
_MAX_DOUBLINGS = 12


def fit_spline(counts: Floats, live_s: Floats, refit: bool) -> Estimate:
    """Fit Y and E, each (parts, bins): even and odd shots, or a single part.

    Without `refit` only the first part is fitted. Counts in a bin with no live time are ignored.
    """
    counts = np.where(live_s > 0, counts, 0.0)
    fitted = slice(None) if refit else slice(1)
    seen, seen_s = counts[fitted].sum(axis=0), live_s[fitted].sum(axis=0)
    price, validation_loss = choose_price(counts, live_s)
    if not seen.any():
        flux_hz, lower_hz = np.zeros((2, len(seen)))
        upper_hz = empty_upper_hz(seen_s)
        return Estimate(flux_hz, lower_hz, upper_hz, 0.0, 1, validation_loss, 1.0, True)

    sample = Sample(seen, seen_s)
    curves = [next(sample.trimmed(share, price)) for share in _ROOT_SHARES]
    flux, size, converged = _average(sample, curves, price)
    lower, upper, bounds_converged = interval(sample, curves)
    flux_hz = flux * sample.unit_hz
    lower_hz = np.minimum(lower, flux) * sample.unit_hz
    if len(counts) == 2 and not refit:
        validation_loss = loss(flux_hz, counts[1], live_s[1])
    return Estimate(
        flux_hz=flux_hz,
        lower_hz=lower_hz,
        upper_hz=np.maximum(upper, flux) * sample.unit_hz,
        background_hz=_background_hz(seen, seen_s, lower_hz),
        complexity=round(size),
        validation_loss=validation_loss,
        degrees_of_freedom=size,
        converged=converged and bounds_converged,
    )


def choose_price(counts: Floats, live_s: Floats) -> tuple[float, float]:
    """The price of a knot, and the loss on odd shots of the even shots' spline at that price.

    The price doubles from PRICE while that loss falls, and is taken only if the fall is clear.
    Under shot noise the plain minimum does worse than PRICE; with extra noise a higher price wins.
    """
    if len(counts) == 1:
        return PRICE, math.nan
    odd, odd_s = counts[1], live_s[1]
    if not counts[0].any():
        return PRICE, loss(np.zeros(len(odd)), odd, odd_s)
    even = Sample(counts[0], live_s[0])
    log_unit = math.log(even.unit_hz)
    fair = 2 * live_s[0] > odd_s  # Where the even shots were blind, their spline is a guess.

    def bin_losses(log_flux: Floats) -> Floats:
        log_hz = log_flux + log_unit
        return np.asarray(np.exp(log_hz) * odd_s - odd * log_hz)

    path = even.trimmed(0.5, PRICE)
    price, chosen, best_fall = PRICE, next(path), 0.0
    first = bin_losses(even.log_flux(chosen))
    for doublings, curve in enumerate(itertools.islice(path, _MAX_DOUBLINGS), start=1):
        falls = (first - bin_losses(even.log_flux(curve)))[fair]
        fall, noise = float(falls.sum()), math.sqrt((falls * falls).sum())
        if fall < best_fall - PRICE:
            break
        if fall > max(best_fall, _HOLDOUT_SIGMAS * noise) + PRICE:
            price, chosen = PRICE * 2**doublings, curve
        best_fall = max(best_fall, fall)
    return price, float(bin_losses(even.solve(chosen).log_flux).sum())


def _average(sample: Sample, curves: list[Curve], price: float) -> tuple[Floats, float, bool]:
    """The flux, the mean number of coefficients, and whether every fit converged.

    The mean of ln λ leaves out each bin's highest and lowest curve, so one tree's slip is lost.
    """
    logs, sizes, converged = [], [], True
    for curve, copies in distinct(curves):
        solution = sample.solve(curve)
        log_flux, size = solution.log_flux, len(curve.coefs)
        level_valleys(sample.bins, log_flux)
        # A curve must also beat a constant, at the price of its further coefficients less a half.
        # In the sample's units the constant has ln λ = 0, and its loss is the number of photons.
        if sample.photons - solution.loss < price * (size - 1.5):
            log_flux, size = np.zeros_like(log_flux), 1
        logs += copies * [log_flux]
        sizes += copies * [min(size, len(log_flux))]
        converged &= solution.converged
    stack = np.array(logs)
    mean = (stack.sum(axis=0) - stack.min(axis=0) - stack.max(axis=0)) / (len(stack) - 2)
    return np.exp(mean), sum(sizes) / len(sizes), converged


def _background_hz(counts: Floats, live_s: Floats, lower_hz: Floats) -> float:
    """The floor of the profile: ΣY/ΣE over the bins whose interval reaches down to that level."""
    level_hz = math.inf
    while (quiet := (lower_hz <= 1.001 * level_hz) & (live_s > 0)).any():
        counts, live_s, lower_hz = counts[quiet], live_s[quiet], lower_hz[quiet]
        last_hz, level_hz = level_hz, float(counts.sum() / live_s.sum())
        if level_hz >= 0.999 * last_hz:
            break
    return level_hz
