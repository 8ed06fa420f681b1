"""The afterpulses' shape: free in the first lag bins, as many as the data ask for, then an
exponential tail. Left free, the long lags would add much noise and little else."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from processing.arrays import Floats
from processing.calibration.hazard import Hazards

_DECAYS_S = np.geomspace(10e-9, 2e-6, 78)
_USUAL_DECAY_S = 100e-9
_FREE_BIN_COST = 4.0  # In χ²
_PLATEAU_COST = 16.0
_TAIL = np.arange(37) / 4  # The tail's bin edges, in decay times


@dataclass(frozen=True, eq=False)
class Afterpulsing:
    """The chance of an afterpulse in each lag bin, and the standard deviations."""

    edges_s: Floats
    shares: Floats
    share_uncertainties: Floats
    uncertainty: float  # Of the shares' sum
    plateau_hz: float  # A rate that outlasts the longest lag, and was left out
    dark_only: bool = False  # The lit delays disagreed, and were left out.

    @property
    def probability(self) -> float:
        return float(self.shares.sum())


def _tail(edges: Floats, decay: float) -> Floats:
    """By bin, an exponential's share from the first edge on, and its derivative by ln(decay)."""
    x = (edges - edges[0]) / decay
    return -np.diff(np.stack((np.exp(-x), x * np.exp(-x)), axis=1), axis=0)


def _design(edges: Floats, free: int, decay: float, plateau: bool) -> Floats:
    """Shares by bin for each parameter: the free bins, the plateau, the tail and its decay."""
    bins = edges.size - 1
    tail = np.vstack((np.zeros((free, 2)), _tail(edges[free:], decay)))
    return np.hstack((np.eye(bins)[:, :free], np.diff(edges)[:, None][:, :plateau], tail))


def fit_afterpulsing(everywhere: Hazards, in_the_dark: Hazards) -> Afterpulsing | None:
    """From the dark delays, unless all delays agree with them and tell it far better.

    Where shots differ in brightness, a detection marks a bright shot, and more detections follow
    it. But they follow only where there is light, and afterpulses follow anywhere.
    """
    found, dark = _fit_shape(everywhere), _fit_shape(in_the_dark)
    if found is None or dark is None:
        return found
    if abs(found.probability - dark.probability) > 3 * dark.uncertainty:
        return replace(dark, dark_only=True)
    return dark if dark.uncertainty < 1.5 * found.uncertainty else found


def _fit_shape(hazards: Hazards) -> Afterpulsing | None:
    """None if the shots hardly ever differ while both are live."""
    # In T3 the longest lags may lie beyond what is recorded.
    exposure = np.diag(hazards.matrix) / np.diff(hazards.edges)
    bins = int(np.cumprod(exposure > max(1e-4 * exposure.max(), 1e-3)).sum())
    if bins < min(8, exposure.size) or bins < 3:
        return None
    edges = hazards.edges[: bins + 1]
    widths = np.diff(edges)
    # From here on the unknowns are shares, h times the bin's width.
    matrix = hazards.matrix[:bins, :bins] / np.outer(widths, widths)
    score = hazards.score[:bins] / widths
    covariance = hazards.covariance[:bins, :bins] / np.outer(widths, widths)
    precision = np.linalg.pinv(covariance, hermitian=True)

    def gain(design: Floats) -> Floats:
        """Turns U into the parameters."""
        norms = np.sqrt(np.sum(design * (matrix @ design), axis=0))[:, None]
        scaled = design.T / norms
        normal = scaled @ matrix @ scaled.T + 1e-12 * np.eye(len(norms))
        return np.asarray(np.linalg.solve(normal, scaled) / norms)

    def cost(model: tuple[int, float, bool]) -> float:
        free, decay, plateau = model
        design = _design(edges, *model)[:, :-1]
        residual = score - matrix @ design @ gain(design) @ score
        unusual = abs(math.log(decay * hazards.tick_s / _USUAL_DECAY_S))
        penalty = _FREE_BIN_COST * free + _PLATEAU_COST * plateau + 1.5 * unusual
        return float(residual @ precision @ residual) + penalty

    # Light that flickers slowly raises the rate at every lag alike: a plateau.
    plateaus = (False, True) if bins == exposure.size else (False,)
    models = product(range(bins - 2), (_DECAYS_S / hazards.tick_s).tolist(), plateaus)
    # A tail that ends within its first bin has no decay to measure.
    usable = [model for model in models if model[1] > widths[model[0]] / 3]
    if not usable:
        return None
    free, decay, plateau = min(usable, key=cost)
    # The decay's own column refines it between the values tried, and carries its uncertainty.
    solver = gain(_design(edges, free, decay, plateau))
    values = solver @ score
    edges = np.concatenate((edges[:free], edges[free] + decay * _TAIL))
    report = _design(edges, free, decay, plateau)
    report[:, free : free + plateau] = 0
    spread = report @ solver @ covariance @ solver.T @ report.T
    return Afterpulsing(
        edges * hazards.tick_s,
        report @ values,
        np.sqrt(np.abs(np.diag(spread))),
        math.sqrt(abs(spread.sum())),
        float(values[free] / hazards.tick_s) if plateau else 0.0,
    )
