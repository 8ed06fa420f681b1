"""The deadtime, as the edge of the gap histogram. All lengths here are in ticks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from processing.arrays import Floats
from processing.calibration.gaps import Gaps

MIN_PAIRS = 15  # Within a quarter of the deadtime beyond it
_SHORTEST = 4.0
_POINTS = 1024
_FEW_PAIRS = 60


@dataclass(frozen=True)
class Edge:
    """Where the gaps set in, how well that is known, and the blur's standard deviation."""

    place: float
    uncertainty: float
    blur: float


def find_edge(gaps: Gaps, control: Gaps, longest: float) -> Edge | None:
    """The first edge in `gaps` that the detector made, and not the light.

    `control` holds the gaps that the same light would give a detector with no memory.
    """
    for guess in _steps(gaps, longest):
        edge = _refine(gaps, guess)
        if edge is not None and _is_the_detectors(edge, gaps, control):
            return edge
    return None


def _steps(gaps: Gaps, longest: float) -> Iterator[float]:
    """Rough places, shortest first, where the gaps become at least five times as dense."""
    places = gaps.edges[(gaps.edges >= _SHORTEST) & (gaps.edges <= longest)] - 0.5
    so_far = gaps.below(places)
    before, after = so_far - gaps.below(0.75 * places), gaps.below(1.25 * places) - so_far
    rising = places[(after >= MIN_PAIRS) & (after >= 5 * before + 10)]
    while rising.size:
        # The first such place can lie a quarter short of its step. Take the best two-level fit.
        low, high = 0.75 * rising[0], 1.5 * rising[0]
        near = (places >= 0.9 * rising[0]) & (places < 1.3 * rising[0])
        first, last = gaps.below(np.array([low, high]))
        left, right = so_far[near] - first, last - so_far[near]
        left_density, right_density = left / (places[near] - low), right / (high - places[near])
        likelihood = left * np.log(left_density + 1e-300) + right * np.log(right_density + 1e-300)
        step = places[near][np.argmax(np.where(right_density > left_density, likelihood, -np.inf))]
        yield float(step)
        rising = rising[rising > 1.05 * max(step, rising[0])]


def _refine(gaps: Gaps, guess: float) -> Edge | None:
    """Fit in ever narrower windows, so that only the edge's own neighbourhood counts."""
    edge, widest = Edge(guess, 0.0, 0.0), max(0.25 * guess, 4.0)
    reach = widest
    for _ in range(5):
        fitted = _fit(gaps, edge, reach)
        if fitted is None:
            return None
        edge = fitted
        wanted = max(8 * edge.blur, gaps.reach(edge.place, 400), 6.0, reach / 4)
        if wanted > 0.8 * reach:
            break
        reach = wanted
    return edge if max(edge.blur, edge.uncertainty) < 0.08 * edge.place else None


def _shape(edges: Floats, place: float, blur: float, decay: float) -> Floats:
    """The share of the gaps in each bin, if their density is e^(−κx) from the edge on.

    Gaussian jitter σ turns that into e^(−κx)·Φ(x/σ − κσ). Flooring two tags to ticks then spreads
    a gap g over the whole numbers next to it, as ⌊g + u⌋ with u uniform.
    """
    from scipy.special import log_ndtr

    nodes = np.linspace(edges[0] - 0.5, edges[-1] + 0.5, _POINTS + 1)
    x = (nodes[:-1] + nodes[1:]) / 2 - place
    log_density = log_ndtr(x / blur - decay * blur) - decay * x
    once = np.concatenate(([0.0], np.cumsum(np.exp(log_density - log_density.max()))))
    twice = np.concatenate(([0.0], np.cumsum(once[:-1] + once[1:])))
    shares = np.diff(np.interp(edges + 0.5, nodes, twice) - np.interp(edges - 0.5, nodes, twice))
    return np.asarray(np.maximum(shares, 0) / shares.sum())


def _fit(gaps: Gaps, start: Edge, reach: float) -> Edge | None:
    """Maximum likelihood within `reach` of the edge, over a floor of stray gaps."""
    from scipy.optimize import minimize

    edges, counts = gaps.window(start.place - reach, start.place + reach, 200)
    # A floor of at least one gap in the window keeps any one stray from pulling the edge.
    strays = gaps.between(edges[0] - start.place / 4, edges[0]) / (start.place / 4)
    floor = max(strays * (edges[1] - edges[0]), 1 / counts.size)
    total = counts.sum() - floor * counts.size
    if total < MIN_PAIRS / 2:
        return None
    sharpest = (edges[-1] - edges[0] + 1) / _POINTS

    def expected(p: Floats) -> Floats:
        """From the place, the blur and the decay, in units of the window."""
        blur = math.hypot(p[1] * reach, sharpest)
        return np.asarray(floor + total * _shape(edges, p[0] * reach, blur, p[2] / reach))

    def loss(p: Floats) -> float:
        return -float(counts @ np.log(expected(p)))

    if total < _FEW_PAIRS:
        # The likelihood has a peak at each of the first gaps, so average over all places.
        places = np.linspace(edges[0], edges[-1], 121)[1:-1]
        shapes = list(product((0.0, 0.03), (-0.5, 0.7, 2.0, 5.0)))
        losses = np.array([[loss(np.array([x / reach, *p])) for x in places] for p in shapes])
        odds = np.exp(losses.min() - losses).sum(axis=0)
        place = float(np.average(places, weights=odds))
        variance = np.average((places - place) ** 2, weights=odds) + (places[1] - places[0]) ** 2
        # Its tails are long, and four of these uncertainties must still hold them.
        ends = np.interp([1e-4, 1 - 1e-4], np.cumsum(odds) / odds.sum(), places)
        return Edge(place, max(math.sqrt(variance), float(np.abs(ends - place).max()) / 4), 0.0)

    decay = math.log(2) * reach / gaps.reach(start.place, total / 2) - 1
    fits = [
        minimize(
            loss,
            first,
            method="Nelder-Mead",
            options={
                "initial_simplex": first + np.diag([0.02, 0.02, 1], -1)[:, :3],
                "xatol": 1e-3,
                "fatol": 1e-3,
            },
        )
        for first in (np.array([start.place / reach, blur, decay]) for blur in (0.002, 0.08))
    ]
    best: Floats = min(fits, key=lambda fit: float(fit.fun)).x
    place, blur = best[0] * reach, abs(best[1]) * reach
    if not edges[0] < place < edges[-1]:
        return None

    # An edge is placed no better than the spacing of the gaps beside it, whatever Fisher's
    # information says of a perfectly sharp one.
    spacing = min(gaps.reach(place, 10) / 10, reach * 10 / total)
    best[1] = math.hypot(best[1], spacing / reach, 2 * sharpest / reach)
    mean = expected(best)
    nudges = np.diag([best[1] / 4, best[1] / 4, 0.01])
    slopes = np.array([(expected(best + h) - expected(best - h)) / (2 * h.sum()) for h in nudges])
    variance = np.linalg.pinv(slopes / mean @ slopes.T, 1e-14)[0, 0] * reach**2
    filled = mean > 5
    misfit = np.sum((counts - mean)[filled] ** 2 / mean[filled]) / (filled.sum() + 5)
    # The last term allows for tags whose phase within a tick is not uniform.
    uncertainty = math.sqrt(variance * max(misfit, 1) + spacing**2 + sharpest**2 + 0.05**2)
    return Edge(float(place), uncertainty, float(blur))


def _is_the_detectors(edge: Edge, gaps: Gaps, control: Gaps) -> bool:
    """Pulsed light has edges of its own, and a ringing cable gives a cluster of short gaps."""
    tau = edge.place
    # A detector that has woken stays awake.
    later = tau * (1 + 0.7 / 1.5 ** np.arange(12, -1, -1))
    if np.any(np.diff(gaps.below(later)) < 0.05 * np.diff(control.below(later)) - 0.3):
        return False
    # Afterpulses follow a detection, where light would show in the control too.
    if gaps.between(tau, 1.25 * tau) >= 3 * control.between(0.75 * tau, 1.25 * tau) + 10:
        return True
    # Otherwise light must have fallen on the detector just before the edge, unseen.
    end = tau - 3 * edge.blur - 1
    start = end - min(max(0.02 * tau, gaps.reach(tau, 100), 1), 0.3 * tau)
    due = control.between(start, end)
    return due >= 8 and gaps.between(start, end) <= 0.25 * due
