"""One free value per bin."""

import math

import numpy as np

from processing.arrays import Floats
from processing.fitting.estimate import Estimate
from processing.fitting.likelihood import loss


def fit_bins(counts: Floats, live_s: Floats, refit: bool) -> Estimate:
    """Y/E with its exact Poisson interval. `counts` and `live_s` are (parts, bins)."""
    validation_loss = math.nan
    if len(counts) == 2:
        validation_loss = loss(_rate_hz(counts[0], live_s[0]), counts[1], live_s[1])
    used = slice(None) if refit else slice(1)
    y, e = counts[used].sum(axis=0), live_s[used].sum(axis=0)
    lower_hz, upper_hz = poisson_interval_hz(y, e)
    return Estimate(
        flux_hz=_rate_hz(y, e),
        lower_hz=lower_hz,
        upper_hz=upper_hz,
        background_hz=math.nan,
        complexity=len(y),
        validation_loss=validation_loss,
        degrees_of_freedom=float(np.count_nonzero(e)),
        converged=True,
    )


def poisson_interval_hz(counts: Floats, live_s: Floats) -> tuple[Floats, Floats]:
    """Garwood's central 95 % interval for Y/E; NaN where E is zero."""
    from scipy.special import gammaincinv  # Slow to import, and most fits never need it

    distinct, index = np.unique(counts, return_inverse=True)
    lower = np.where(distinct > 0, gammaincinv(distinct, 0.025), 0.0).astype(np.float64)
    upper = gammaincinv(distinct + 1.0, 0.975).astype(np.float64)
    return _rate_hz(lower[index], live_s), _rate_hz(upper[index], live_s)


def _rate_hz(counts: Floats, live_s: Floats) -> Floats:
    rate_hz = np.full(len(counts), np.nan)
    np.divide(counts, live_s, out=rate_hz, where=live_s > 0)
    return rate_hz
