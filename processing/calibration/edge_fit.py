"""The likelihood fit of one edge in a gap histogram. All lengths here are in ticks."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from processing.arrays import Floats
from processing.calibration.gaps import Gaps

_FEW_PAIRS = 60
_PHASE_DOUBT = 0.05  # The fit takes a tag's phase within its tick as uniform.


@dataclass(frozen=True)
class Edge:
    """Where the gaps set in, how well that is known, and the blur's standard deviation."""

    place: float
    uncertainty: float
    blur: float
    misfit: float = 0.0  # χ² by bin


class _Window:
    """The gaps within `reach` of a place, and their model.

    The parameters p are the edge's place, its blur σ and the decay κ, in units of `reach`.
    """

    def __init__(self, gaps: Gaps, place: float, reach: float) -> None:
        self.reach = reach
        self.edges, self.counts = gaps.window(place - reach, place + reach, 200)
        low, high = self.edges[0], self.edges[-1]
        # A floor of at least one gap in the window keeps any one stray from pulling the edge.
        strays = gaps.between(low - place / 4, low) / (place / 4) * (high - low)
        self._floor = max(strays, 1) / self.counts.size
        self.total = float(self.counts.sum() - max(strays, 1))
        self._nodes = np.linspace(low - 0.5, high + 0.5, 257 if self.total < _FEW_PAIRS else 1025)
        self.sharpest = float(self._nodes[1] - self._nodes[0])

    def expected(self, p: Floats) -> Floats:
        """Counts by bin, if the gaps' density is e^(−κx) from the edge on.

        Gaussian jitter turns that into e^(−κx)·Φ(x/σ − κσ). Flooring two tags to ticks then
        spreads a gap g over the whole numbers next to it, as ⌊g + u⌋ with u uniform.
        """
        from scipy.special import log_ndtr

        nodes, edges = self._nodes, self.edges
        x = (nodes[:-1] + self.sharpest / 2) / self.reach - p[0]
        blur = math.hypot(p[1], self.sharpest / self.reach)
        log_density = log_ndtr(x / blur - p[2] * blur) - p[2] * x
        once = np.concatenate(([0.0], np.cumsum(np.exp(log_density - log_density.max()))))
        twice = np.concatenate(([0.0], np.cumsum(once[:-1] + once[1:])))
        below = np.interp(edges + 0.5, nodes, twice) - np.interp(edges - 0.5, nodes, twice)
        shares = np.maximum(below[1:] - below[:-1], 0)
        return np.asarray(self._floor + self.total / shares.sum() * shares)

    def loss(self, p: Floats) -> float:
        return -float(self.counts @ np.log(self.expected(p)))

    def score(self, p: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood's gradient, and Fisher's information."""
        mean, nudge = self.expected(p), math.hypot(p[1], self.sharpest / self.reach) / 8
        steps = np.diag([nudge, nudge, 0.01])
        slopes = (
            np.array([(self.expected(p + h) - self.expected(p - h)) / h.sum() for h in steps]) / 2
        )
        return slopes @ (self.counts / mean), slopes / mean @ slopes.T

    def descend(self, p: Floats) -> Floats:
        """Damped Fisher scoring. Importing scipy.optimize alone would take longer than this."""
        loss, damping = self.loss(p), 1e-3
        for _ in range(40):
            gradient, information = self.score(p)
            scale = np.diag(np.diag(information) + np.array([25, 100, 1e-4]))
            while damping < 1e4:
                trial = p + np.linalg.solve(information + damping * scale, gradient)
                inside = self.edges[0] < trial[0] * self.reach < self.edges[-1]
                if inside and abs(trial[1]) < 1 and (gain := loss - self.loss(trial)) > 0:
                    break
                damping *= 6
            else:
                break
            p, loss, damping = trial, loss - gain, damping / 6
            if gain < 1e-3:
                break
        return p


def _average(window: _Window) -> Edge:
    """With few gaps the likelihood has a peak at each of the first, so average over all places."""
    places = np.linspace(window.edges[0], window.edges[-1], 101)[1:-1]
    shapes = product((0.0, 0.03), (-0.5, 1.0, 4.0))
    losses = np.array(
        [[window.loss(np.array([x / window.reach, *p])) for x in places] for p in shapes]
    )
    odds = np.exp(losses.min() - losses).sum(axis=0)
    place = float(np.average(places, weights=odds))
    variance = np.average((places - place) ** 2, weights=odds) + (places[1] - places[0]) ** 2
    # The tails are long, and four uncertainties must still hold them.
    ends = np.interp([1e-4, 1 - 1e-4], np.cumsum(odds) / odds.sum(), places)
    return Edge(place, max(math.sqrt(variance), float(np.abs(ends - place).max()) / 4), 0.0)


def fit_edge(gaps: Gaps, start: Edge, reach: float) -> Edge | None:
    """Maximum likelihood within `reach` of `start`, over a floor of stray gaps."""
    window = _Window(gaps, start.place, reach)
    if window.total < _FEW_PAIRS:
        return _average(window) if window.total >= 8 else None
    decay = math.log(2) * reach / gaps.reach(start.place, window.total / 2) - 1
    blurs = (max(start.blur / reach, 0.003), 0.08)
    best = min(
        (window.descend(np.array([start.place / reach, b, decay])) for b in blurs), key=window.loss
    )
    place, blur = float(best[0] * reach), float(abs(best[1]) * reach)
    mean = window.expected(best)
    filled = mean > 5
    misfit = float(np.sum((window.counts - mean)[filled] ** 2 / mean[filled]) / (filled.sum() + 5))
    # An edge is placed no better than the spacing of the gaps beside it, whatever Fisher's
    # information says of a perfectly sharp one.
    spacing = min(gaps.reach(place, 10) / 10, reach * 10 / window.total)
    best[1] = math.hypot(blur, spacing, 2 * window.sharpest) / reach
    variance = np.linalg.pinv(window.score(best)[1], 1e-14)[0, 0] * reach**2 * max(misfit, 1)
    uncertainty = math.hypot(math.sqrt(variance), spacing, window.sharpest, _PHASE_DOUBT)
    return Edge(place, uncertainty, blur, misfit)
