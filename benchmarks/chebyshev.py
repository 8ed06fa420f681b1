"""Speed of the Chebyshev fit, beside the same search with SciPy's L-BFGS-B as its solver."""

import time
from unittest import mock

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from processing.arrays import Floats
from processing.fitting import fit_profile
from processing.fitting.chebyshev import orders
from processing.profiles import Basis, Fit, FitOptions, Histogram
from processing.simulation import make_scene, simulate_histogram

_OPTIONS = FitOptions(basis=Basis.CHEBYSHEV)
_PROFILES = 20


def scipy_minimise(
    table: Floats,
    y: Floats,
    e: Floats,
    parameters: Floats,
    signal: Floats,
    free_background: bool,
    max_steps: int,
) -> tuple[float, bool]:
    """A stand-in for our solver: L-BFGS-B with analytic gradients and its default tolerances."""
    basis = table[: len(parameters) - 1]

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        exponential = np.exp(np.clip(point[:-1] @ basis, -80, 80))
        flux = exponential + point[-1]
        residual = e - y / flux
        gradient = np.append(basis @ (residual * exponential), residual.sum())
        return float(flux @ e - y @ np.log(flux)), gradient

    bounds = [(-np.inf, np.inf)] * len(basis) + [(0.0, np.inf if free_background else 0.0)]
    result = minimize(loss_and_gradient, parameters, jac=True, method="L-BFGS-B", bounds=bounds)
    parameters[:] = result.x
    signal[:] = np.exp(np.clip(parameters[:-1] @ basis, -80, 80))
    return float(result.fun), bool(result.success)


def _timed(histograms: list[Histogram], repeats: int) -> tuple[float, list[Fit]]:
    """The least CPU time per fit over the repeats."""
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        fits = [fit_profile(histogram, _OPTIONS) for histogram in histograms]
        times_s.append((time.process_time() - start_s) / len(histograms))
    return min(times_s), fits


def _losses_by_order(histograms: list[Histogram]) -> Floats:
    losses = []
    for histogram in histograms:
        y, e = histogram.total_counts.astype(np.float64), histogram.live_s.sum(axis=0)
        ladder = orders.Ladder(y, e * y.sum() / e.sum())
        ladder.climb(orders.chebyshev_table(len(y), _OPTIONS.max_order), _OPTIONS.max_order)
        losses.append(ladder.losses)
    return np.array(losses)


def run() -> list[tuple[str, str, str]]:
    rows = []
    for shots in (250, 1_000_000):
        scene = make_scene("wall", peak_hz=1e9)
        histograms = [simulate_histogram(scene, shots, seed) for seed in range(_PROFILES)]
        with threadpool_limits(1):
            ours_s, ours = _timed(histograms, repeats=5)
            our_losses = _losses_by_order(histograms)
            with mock.patch.object(orders, "minimise", scipy_minimise):
                peer_s, peers = _timed(histograms, repeats=2)
                excess = our_losses - _losses_by_order(histograms)
        final = max(a.loss - b.loss for a, b in zip(ours, peers, strict=True))
        work = f"Chebyshev, 240 bins, orders 0 to 12, with intervals, {shots:,} shots at 1 GHz"
        rows += [
            (
                work,
                "at least 20 times L-BFGS-B; about 3 ms",
                f"{peer_s / ours_s:.0f} times: {ours_s * 1e3:.1f} ms against {peer_s * 1e3:.0f} ms",
            ),
            (
                f"Its loss less L-BFGS-B's, {shots:,} shots",
                "no worse (0.5 is one standard deviation)",
                f"final fit: at most {final:+.3f}; "
                f"all orders: mean {excess.mean():+.2f}, at most {excess.max():+.2f}",
            ),
        ]
    return rows


if __name__ == "__main__":
    for row in run():
        print(" | ".join(row))
