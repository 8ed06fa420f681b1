"""Fit every order, and choose one."""

import math

import numpy as np

from processing.arrays import Floats
from processing.fitting.chebyshev.interval import interval
from processing.fitting.chebyshev.orders import Ladder, chebyshev_table
from processing.fitting.estimate import Estimate
from processing.fitting.likelihood import loss

# What one more order must take off the loss. Set by simulation, for the least error.
_HOLDOUT_PRICE = 1.0
_CRITERION_PRICE = 2.5  # With no shots held out. Akaike's price would be 1.
_SHORTLIST_PRICE, _SHORTLIST_MARGIN = 1.5, 3.0


def fit_chebyshev(counts: Floats, live_s: Floats, refit: bool, max_order: int) -> Estimate:
    """Fit orders 0 … `max_order` and choose one.

    `counts` and `live_s` are (parts, bins), and the shots to fit hold at least one photon.
    """
    used = slice(None) if refit else slice(1)
    y, time_s = counts[used].sum(axis=0), live_s[used].sum(axis=0)
    unit_hz = float(y.sum() / time_s.sum())
    supported = max(min(int(np.count_nonzero(time_s)) - 2, int(y.sum()) - 1), 0)
    max_order = min(max_order, supported)
    table = chebyshev_table(len(y), max_order)
    ladder = Ladder(y, time_s * unit_hz)
    ladder.climb(table, max_order)

    validation_loss = math.nan
    if len(counts) == 2 and counts.any(axis=1).all():
        even = Ladder(counts[0], live_s[0] * unit_hz) if refit else ladder
        shortlist = _shortlist(ladder)
        even.climb(table, max(shortlist))
        order = _order_by_holdout(even, shortlist, counts[1], live_s[1] * unit_hz)
        validation_loss = loss(even.fits[order].flux * unit_hz, counts[1], live_s[1])
    else:
        order = int(np.argmin(ladder.losses + _CRITERION_PRICE * np.arange(max_order + 1)))

    chosen = ladder.fits[order]
    lower, upper = interval(ladder, table, order, supported)
    return Estimate(
        flux_hz=chosen.flux * unit_hz,
        lower_hz=lower * unit_hz,
        upper_hz=upper * unit_hz,
        # At order 0 the series and b are the same thing, and a constant is all background.
        background_hz=float(chosen.parameters[-1] if order else chosen.signal[0]) * unit_hz,
        complexity=order,
        validation_loss=validation_loss,
        degrees_of_freedom=order + 1.0 + float(chosen.parameters[-1] > 0),
        converged=chosen.converged,
    )


def _shortlist(ladder: Ladder) -> list[int]:
    """The orders that the fitted shots do not plainly reject. Half the shots can mislead."""
    scores = ladder.losses + _SHORTLIST_PRICE * np.arange(len(ladder.fits))
    return [int(order) for order in np.flatnonzero(scores <= scores.min() + _SHORTLIST_MARGIN)]


def _order_by_holdout(even: Ladder, orders: list[int], y: Floats, e: Floats) -> int:
    """The order whose fit to the even shots has the least priced loss on the odd shots."""
    # Half a photon of background, or one stray photon where a fit is near zero would decide.
    flux = np.array([even.fits[order].flux for order in orders]) + 0.5 / e.sum()
    losses = (flux * e - y * np.log(flux)).sum(axis=1)
    return orders[int(np.argmin(losses + _HOLDOUT_PRICE * np.array(orders)))]
