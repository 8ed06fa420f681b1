"""Choosing the order, and an interval that allows for having chosen it."""

import math

import numpy as np

from processing.arrays import Floats
from processing.fitting.chebyshev.newton import root_variance
from processing.fitting.chebyshev.orders import Series, chebyshev_table, fit_orders
from processing.fitting.estimate import Estimate
from processing.fitting.likelihood import loss

_HOLDOUT_PRICE = 1.0  # What a further order must take off the validation loss
_WEIGHT_PRICE = 1.0  # The same for an order's weight in the interval: Akaike's
_Z = 1.96
_SKEW = 2.0


def fit_chebyshev(counts: Floats, live_s: Floats, refit: bool, max_order: int) -> Estimate:
    """Fit orders 0 … `max_order` and choose one. `counts` and `live_s` are (parts, bins)."""
    used = slice(None) if refit else slice(1)
    y, time_s = counts[used].sum(axis=0), live_s[used].sum(axis=0)
    if not y.any():
        return _no_photons(time_s, max_order)
    unit_hz = float(y.sum() / time_s.sum())
    e = time_s * unit_hz
    max_order = max(min(max_order, int(np.count_nonzero(e)) - 2, int(y.sum()) - 1), 0)
    table = chebyshev_table(len(y), max_order)
    fits = fit_orders(table, y, e, max_order)

    validation_loss = math.nan
    if len(counts) == 2 and counts[0].any() and counts[1].any():
        even = fit_orders(table, counts[0], live_s[0] * unit_hz, max_order) if refit else fits
        order = _order_by_holdout(even, counts[1], live_s[1] * unit_hz)
        validation_loss = loss(even[order].flux * unit_hz, counts[1], live_s[1])
    else:
        order = _cheapest([fit.loss for fit in fits], 2.0)

    flux = fits[order].flux
    lower, upper = _interval(table, e, fits, order)
    return Estimate(
        flux_hz=flux * unit_hz,
        lower_hz=lower * unit_hz,
        upper_hz=upper * unit_hz,
        background_hz=float(fits[order].parameters[-1] if order else flux[0]) * unit_hz,
        complexity=order,
        validation_loss=validation_loss,
        degrees_of_freedom=order + 1.0 + float(fits[order].parameters[-1] > 0),
        converged=fits[order].converged,
    )


def _cheapest(losses: list[float], price: float) -> int:
    return int(np.argmin(np.array(losses) + price * np.arange(len(losses))))


def _order_by_holdout(even: list[Series], y: Floats, e: Floats) -> int:
    flux = np.array([fit.flux for fit in even]) + 0.5 / e.sum()
    return _cheapest((flux * e - y * np.log(flux)).sum(axis=1).tolist(), _HOLDOUT_PRICE)


def _interval(table: Floats, e: Floats, fits: list[Series], order: int) -> tuple[Floats, Floats]:
    scores = np.array([fit.loss for fit in fits]) + _WEIGHT_PRICE * np.arange(len(fits))
    weights = np.exp(scores.min() - scores)
    weights /= weights.sum()
    roots, variances = np.empty((2, len(fits), len(e)))
    for k, fit in enumerate(fits):
        roots[k] = np.sqrt(fit.flux)
        root_variance(table, e, fit.parameters, fit.signal, 1 / e.sum(), variances[k])
    centre = (weights[:, None] * roots).sum(axis=0)
    variance = (weights[:, None] * (variances + (roots - centre) ** 2)).sum(axis=0)
    reach = _Z * np.sqrt(variance)
    return np.maximum(centre - reach, 0) ** 2, (np.sqrt(centre**2 + _SKEW * variance) + reach) ** 2


def _no_photons(live_s: Floats, max_order: int) -> Estimate:
    """Zero flux. The bound is for the narrowest feature that the series could have shown."""
    bins, zeros = len(live_s), np.zeros(len(live_s))
    with np.errstate(divide="ignore"):
        upper_hz = -math.log(0.025) / (live_s * max(bins / (max_order + 1), 1.0))
    return Estimate(zeros, zeros, upper_hz, 0.0, 0, math.nan, 1.0, True)
