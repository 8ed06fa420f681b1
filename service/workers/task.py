"""The pure function that a worker runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from processing.profiles import Basis, Grid, Histogram
from processing.weighted import Weighted
from service.analysis.encoding import decode_histogram, encode_fit
from service.analysis.plan import Plan
from service.analysis.profile import Scalars, summarise
from service.analysis.recipe import Recipe


@dataclass(frozen=True)
class Fitted:
    scalars: Scalars
    fit: bytes


@dataclass(frozen=True)
class Failed:
    error: str


Outcome = Fitted | Failed


def fit_batch(plan: Plan, histograms: Sequence[bytes]) -> list[Outcome]:
    """Fit encoded histograms. One that fails does not take the others with it."""
    outcomes: list[Outcome] = []
    for blob in histograms:
        try:
            histogram = decode_histogram(blob)
            fit = plan.fit(histogram)
            scalars = summarise(histogram, fit, plan.recipe)
            outcomes.append(Fitted(scalars, encode_fit(fit)))
        except MemoryError:
            raise  # Unlike the rest, this may pass: the dispatcher tries again.
        except Exception as error:
            outcomes.append(Failed(f"{type(error).__name__}: {error}"))
    return outcomes


def warm_up() -> None:
    """Load or compile the fit kernels, by fitting a small peak in every basis."""
    grid = Grid(0.0, 1e-9, 64)
    counts = np.tile(1 + 200 // (1 + (np.arange(grid.bins) - 30) ** 2), (2, 1))
    live = np.full(counts.shape, 900, np.float32)
    weights, shots = (counts / 0.9).astype(np.float32), np.full_like(live, 1000)
    weighted = Weighted(counts, live, weights, weights / np.float32(0.9), shots, 0 * shots)
    flags = np.zeros(grid.bins, np.uint16)
    histogram = Histogram(
        grid, 1e-9, np.array([1000, 1000]), counts, live, flags, weighted=weighted
    )
    for basis in Basis:
        Plan(Recipe(deadtime_s=1e-9, basis=basis), grid).fit(histogram)
