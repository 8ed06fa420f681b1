"""Speed of the Chebyshev fit, beside the same search with SciPy's L-BFGS-B as its solver.

The fit has 240 bins and orders 0 to 12, with intervals. The excess loss is the most by which our
loss lies above SciPy's: for the final fit, and for any order on the way.
"""

import time
from functools import partial
from unittest import mock

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from benchmarks.rows import Row, print_rows
from processing.arrays import Floats
from processing.fitting import fit_profile
from processing.fitting.chebyshev import orders
from processing.profiles import Basis, FitOptions, Histogram
from processing.simulation import make_scene, simulate_histogram

_OPTIONS = FitOptions(basis=Basis.CHEBYSHEV)
_PROFILES = 10
# SciPy's default is relative to the loss, so on a million photons it stops well short.
_TOLERANCES = {"default": 2.2e-9, "1e-12": 1e-12}


def scipy_minimise(
    table: Floats,
    y: Floats,
    e: Floats,
    parameters: Floats,
    signal: Floats,
    free_background: bool,
    max_steps: int,
    *,
    tolerance: float,
) -> tuple[float, bool]:
    """A stand-in for our solver: L-BFGS-B with analytic gradients."""
    basis = table[: len(parameters) - 1]

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        exponential = np.exp(np.clip(point[:-1] @ basis, -80, 80))
        flux = exponential + point[-1]
        residual = e - y / flux
        gradient = np.append(basis @ (residual * exponential), residual.sum())
        return float(flux @ e - y @ np.log(flux)), gradient

    bounds = [(-np.inf, np.inf)] * len(basis) + [(0.0, np.inf if free_background else 0.0)]
    result = minimize(
        loss_and_gradient,
        parameters,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": tolerance},
    )
    parameters[:] = result.x
    signal[:] = np.exp(np.clip(parameters[:-1] @ basis, -80, 80))
    return float(result.fun), bool(result.success)


def _timed(histogram: Histogram, repeats: int) -> tuple[float, float]:
    """The least CPU time over the repeats, and the fit's loss."""
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        fit = fit_profile(histogram, _OPTIONS)
        times_s.append(time.process_time() - start_s)
    return min(times_s), fit.loss


def _losses_by_order(histograms: list[Histogram]) -> Floats:
    losses = []
    for histogram in histograms:
        y, e = histogram.total_counts.astype(np.float64), histogram.live_s.sum(axis=0)
        ladder = orders.Ladder(y, e * y.sum() / e.sum())
        ladder.climb(orders.chebyshev_table(len(y), _OPTIONS.max_order), _OPTIONS.max_order)
        losses.append(ladder.losses)
    return np.array(losses)


def _compare(histograms: list[Histogram], tolerance: float) -> str:
    with_scipy = mock.patch.object(orders, "minimise", partial(scipy_minimise, tolerance=tolerance))
    ours, peers = np.empty((2, len(histograms), 2))
    with threadpool_limits(1):
        for i, histogram in enumerate(histograms):  # In turns, so that both meet the same load
            ours[i] = _timed(histogram, repeats=10)
            with with_scipy:
                peers[i] = _timed(histogram, repeats=2)
        excess = _losses_by_order(histograms)
        with with_scipy:
            excess -= _losses_by_order(histograms)
    ours_s, peer_s = ours[:, 0].mean(), peers[:, 0].mean()
    final = (ours[:, 1] - peers[:, 1]).max()
    return (
        f"{peer_s / ours_s:.0f}×, {ours_s * 1e3:.1f} ms; "
        f"excess loss {final:+z.3f}, any order {excess.max():+z.3f}"
    )


def run() -> list[Row]:
    scene = make_scene("wall", peak_hz=1e9)
    rows = []
    for shots in (250, 1_000_000):
        histograms = [simulate_histogram(scene, shots, seed) for seed in range(_PROFILES)]
        for name, tolerance in _TOLERANCES.items():
            work = f"Chebyshev, {shots:,} shots, against L-BFGS-B ({name} tolerance)"
            rows.append((work, "20×, no worse loss", _compare(histograms, tolerance)))
    return rows


if __name__ == "__main__":
    print_rows(run())
