"""A pointwise 95 % interval that allows for the choice of order.

It comes from the mean and variance of a mixture over all orders, each with its own Fisher
variance and its Akaike weight. The scale is √λ, on which shot noise is nearly normal. The
constants were set by simulation, for even coverage from a few photons to a million.
"""

import math

import numpy as np

from processing.arrays import Floats
from processing.fitting.chebyshev.newton import root_variance
from processing.fitting.chebyshev.orders import Ladder, chebyshev_table
from processing.jit import kernel

_SIGMAS = 1.88  # Under 1.96, since needless higher orders already add to the variance
_CHOSEN_SHARE = 0.15  # Of the weight, kept for the order whose flux is reported
_HIDDEN = 300.0  # n photons cannot rule out a bump or a hole of this/n³ times the mean flux.
_HIGHEST_ORDER = 32
_ROUGH_STEPS = 25  # Enough for orders that only size the bias
_HOPELESS_SCATTER = 4.0


def interval(ladder: Ladder, table: Floats, order: int, limit: int) -> tuple[Floats, Floats]:
    """Lower and upper flux by bin, for a ladder whose mean flux is 1.

    While the highest orders are still the best, the ladder is extended, to `limit` at most, so
    that the interval includes the bias of having stopped.
    """
    limit = min(limit, _HIGHEST_ORDER)
    ladder.max_steps = _ROUGH_STEPS
    while (top := len(ladder.fits) - 1) < limit and _scores(ladder).argmin() > top - 4:
        if ladder.scatter(ladder.fits[-1])[0] > _HOPELESS_SCATTER:
            break  # These bins will be flagged as misfit.
        table = chebyshev_table(len(ladder.e), min(top + 4, limit))
        ladder.climb(table, min(top + 4, limit))

    scores = _scores(ladder)
    weights = np.exp(scores.min() - scores)
    weights[weights < 1e-3] = 0.0
    weights *= (1 - _CHOSEN_SHARE) / weights.sum()
    weights[order] += _CHOSEN_SHARE

    chosen = np.sqrt(ladder.fits[order].flux)
    shift, square, own = np.zeros((3, len(chosen)))
    for weight, fit in zip(weights.tolist(), ladder.fits, strict=True):
        if weight:
            root_variance(table, ladder.e, fit.parameters, fit.signal, 1 / ladder.photons, own)
            _mix_in(weight, fit.flux, own, chosen, shift, square)
    centre, variance = chosen + shift, np.maximum(square - shift**2, 0.0)
    reach = _SIGMAS * np.sqrt(variance)
    # Like √(Y + ½) in the interval for one count, the variance lifts the upper end.
    hidden = _HIDDEN / ladder.photons**3
    lower = np.maximum(centre - reach, 0.0) ** 2 - hidden
    return np.maximum(lower, 0.0), (np.sqrt(centre**2 + 1.5 * variance + hidden) + reach) ** 2


@kernel
def _mix_in(
    weight: float, flux: Floats, variance: Floats, origin: Floats, shift: Floats, square: Floats
) -> None:
    """Add one order to the mixture's first and second moments of √λ about `origin`."""
    for i in range(len(flux)):
        offset = math.sqrt(flux[i]) - origin[i]
        shift[i] += weight * offset
        square[i] += weight * (variance[i] + offset * offset)


def _scores(ladder: Ladder) -> Floats:
    """Half of Akaike's criterion, with a small-sample term against spikes on single photons."""
    orders = np.arange(len(ladder.fits), dtype=np.float64)
    return ladder.losses + orders + 1.5 * orders * (orders + 1) / ladder.photons
