"""The default basis: log-splines from several trimmed dyadic trees, averaged."""

import numpy as np

from processing.arrays import Floats, Ints
from processing.fitting.estimate import Estimate
from processing.fitting.spline.newton import covariance, evaluate, minimise
from processing.fitting.spline.tree import halve, pool, propose_knots
from processing.fitting.spline.trim import trim

TREES = 6
PRICES = (0.25, 1.0, 2.0, 3.0)


def _start(bins: Floats, knots: Ints) -> Floats:
    pieces = pool(bins, knots)
    counts, live = (np.convolve(pieces[:, k], [0.01, 1, 0.01]) for k in (1, 2))
    return np.log((counts + 0.5) / (live + 1e-3))


def _tree(bins: Floats, totals: Floats, share: float) -> tuple[Ints, Floats]:
    knots = propose_knots(totals, share)
    edges = halve(halve(knots, 0.0), 0.0)
    cells, first = pool(bins, edges), np.searchsorted(edges, knots)
    coefs = _start(bins, knots)
    for price in PRICES:
        knots, first, coefs = trim(cells, knots, first, coefs, price)
    return knots, coefs


def fit_spline(counts: Floats, live_s: Floats, refit: bool) -> Estimate:
    """Fit Y and E, (parts, bins)."""
    parts = slice(None) if refit else slice(1)
    y, e = np.where(live_s > 0, counts, 0)[parts].sum(axis=0), live_s[parts].sum(axis=0)
    n = len(y)
    if not y.any():
        upper = np.full(n, 3.0 / e.sum() if e.any() else np.inf)
        return Estimate(np.zeros(n), np.zeros(n), upper, 0.0, 1, np.nan, 1.0, True)
    unit = y.sum() / e.sum()
    bins = np.column_stack([np.arange(n) + 0.5, y, e * unit])
    totals = np.zeros((2, n + 1))
    np.cumsum(bins[:, 1:].T, axis=1, out=totals[:, 1:])
    logs, variances, sizes = [], [], []
    for k in range(TREES):
        knots, coefs = _tree(bins, totals, 2 ** ((k + 0.5) / TREES) / 3)
        band = minimise(bins, knots, knots, coefs, 0, len(coefs), 1e-3, 100)[2]
        log_flux, variance = evaluate(knots, coefs, covariance(band))
        logs.append(log_flux)
        variances.append(variance)
        sizes.append(len(coefs))
    mean = np.mean(logs, axis=0) + np.log(unit)
    half = 1.96 * np.sqrt(np.mean(variances, axis=0) + np.var(logs, axis=0))
    flux, lower, upper = (np.exp(np.minimum(mean + s * half, 80)) for s in (0, -1, 1))
    size = float(np.mean(sizes))
    return Estimate(flux, lower, upper, float(flux.min()), round(size), np.nan, size, True)
