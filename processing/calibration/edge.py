"""The deadtime, as the edge of the gap histogram. All lengths here are in ticks."""

from collections.abc import Iterator

import numpy as np

from processing.calibration.edge_fit import Edge, fit_edge
from processing.calibration.gaps import Gaps

MIN_PAIRS = 15  # Within a quarter of the deadtime beyond it
_SHORTEST = 4.0


def find_edge(gaps: Gaps, control: Gaps, longest: float) -> Edge | None:
    """The first edge in `gaps` that the detector made, and not the light.

    `control` holds the gaps that the same light would give a detector with no memory.
    """
    for guess in _steps(gaps, longest):
        edge = refine_edge(gaps, guess)
        if edge is not None and _is_the_detectors(edge, gaps, control):
            return edge
    return None


def _steps(gaps: Gaps, longest: float) -> Iterator[float]:
    """Rough places, shortest first, where the gaps become at least five times as dense."""
    places = (
        gaps.edges[(gaps.edges >= _SHORTEST) & (gaps.edges <= longest)].astype(np.float64) - 0.5
    )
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


def refine_edge(gaps: Gaps, guess: float) -> Edge | None:
    """Fit in ever narrower windows, so that only the edge's own neighbourhood counts."""
    edge, widest = Edge(guess, 0.0, 0.0), max(0.25 * guess, 4.0)
    reach = widest
    for _ in range(5):
        fitted = fit_edge(gaps, edge, reach)
        if fitted is None:
            return None
        edge = fitted
        wanted = max(8 * edge.blur, gaps.reach(edge.place, 400), 6.0, reach / 4)
        if wanted > 0.8 * reach:
            break
        reach = wanted
    if max(edge.blur, edge.uncertainty) > 0.08 * edge.place:
        return None
    # A blurred edge is placed better from a wider view of the level beyond it, if that is smooth.
    if min(24 * edge.blur, widest) > 1.2 * reach:
        wide = fit_edge(gaps, edge, min(24 * edge.blur, widest))
        if wide and wide.misfit < 1.3 and abs(wide.place - edge.place) < 2 * edge.uncertainty:
            return wide
    return edge


def _is_the_detectors(edge: Edge, gaps: Gaps, control: Gaps) -> bool:
    """Pulsed light has edges of its own, and a ringing cable gives a cluster of short gaps."""
    tau = edge.place
    # A detector that has woken stays awake.
    later = tau * (1 + 0.7 / 1.5 ** np.arange(12, -1, -1))
    if np.any(np.diff(gaps.below(later)) < 0.05 * np.diff(control.below(later)) - 0.6):
        return False
    # Afterpulses follow a detection, where light would show in the control too.
    # They spread out, as a cable's echoes do not.
    near = 1.1 * tau + 3 * edge.blur
    if gaps.between(tau, 1.25 * tau) >= 3 * control.between(0.75 * tau, 1.25 * tau) + 10 and (
        gaps.between(near, 2 * tau) >= 0.1 * gaps.between(tau, near)
    ):
        return True
    # Otherwise light must have fallen on the detector just before the edge, unseen.
    end = tau - 3 * edge.blur - 1
    start = end - min(max(0.02 * tau, gaps.reach(tau, 100), 1), 0.3 * tau)
    due = control.between(start, end)
    return due >= 8 and gaps.between(start, end) <= 0.25 * due
