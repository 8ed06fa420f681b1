"""The straight line between two counters' fluxes: λ₂ = g·λ₁ + d, with d from their backgrounds."""

import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Floats, Ints

_GROUPS = 16
_LEAST_COUNTS = 20  # Of the weaker channel, in a group
_STRAIGHT = 0.01  # Points may leave the line by this share.
_WORST = 0.25  # A gain more uncertain than this share is unknown.


@dataclass(frozen=True)
class Gain:
    """The second channel's signal over the first's, and one standard deviation."""

    ratio: float
    uncertainty: float = 0.0


@dataclass(frozen=True)
class Line:
    """It passes through (`first_hz`, `second_hz`), whose error is independent of the gain's."""

    gain: Gain
    first_hz: float = 0.0
    second_hz: float = 0.0
    uncertainty_hz: float = 0.0  # Of `second_hz`

    @property
    def offset_hz(self) -> float:
        """d/g: what the second channel's background adds, in the first one's scale."""
        return self.second_hz / self.gain.ratio - self.first_hz

    def error_hz(self, flux_hz: Floats) -> Floats:
        """The standard deviation that the line gives a flux read from the second channel."""
        spread_hz = np.hypot((flux_hz - self.first_hz) * self.gain.uncertainty, self.uncertainty_hz)
        return np.asarray(spread_hz / self.gain.ratio)


def fit_line(counts: Floats, live_s: Floats, known: Gain | None) -> Line | None:
    """From both channels' Y and E, (2, bins), in bins that both measured well.

    A `known` gain is kept, unless these counts tell it better or rule it out. One without an
    uncertainty is always kept. None if the gain is unknown: background alone cannot tell it.
    """
    if not counts.sum(axis=1).all():
        return None if known is None else Line(known)
    points = _Points(counts, live_s)
    measured = points.fit()
    if known is None:
        return measured
    if measured is not None and known.uncertainty > 0:
        own = measured.gain
        apart = abs(own.ratio - known.ratio) / math.hypot(own.uncertainty, known.uncertainty)
        if own.uncertainty / own.ratio < known.uncertainty / known.ratio or apart > 4:
            return measured
    return points.line_with(known)


class _Points:
    """The mean fluxes x and y of the two channels, in groups of adjacent bins.

    Both means weigh the bins alike, so they lie on the line however the flux varies in a group.
    """

    def __init__(self, counts: Floats, live_s: Floats) -> None:
        weaker = int(np.argmin(counts.sum(axis=1)))
        common = 1 / (1 / live_s).sum(axis=0)
        rough = (counts[1] / live_s[1] @ common) / (counts[0] / live_s[0] @ common)
        weights = 1 / (rough / live_s[0] + 1 / live_s[1])
        starts = _group_starts(counts.sum(axis=0), int(counts[weaker].sum() / _LEAST_COUNTS))
        total = np.add.reduceat(weights, starts)
        self.x, self.y = np.add.reduceat(weights * counts / live_s, starts, axis=1) / total
        # A mean's variance is its flux times this, which is also about one count's flux.
        self._per_x, self._per_y = np.add.reduceat(weights**2 / live_s, starts, axis=1) / total**2
        self._rough, self._weaker = float(rough), weaker

    def _weights(self, ratio: float) -> Floats:
        """1/Var(y − g·x), from the fluxes expected: those seen would favour the low counts."""
        x, y = self.x, self.y
        expected = ratio * x + self._per_y
        for _ in range(3):
            weights = 1 / (expected * self._per_y + ratio**2 * (x + self._per_x) * self._per_x)
            offset = np.average(y - ratio * x, weights=weights)
            expected = np.maximum(ratio * x + offset, 0) + self._per_y
        return np.asarray(weights)

    def line_with(self, gain: Gain) -> Line:
        weights = self._weights(gain.ratio)
        x, y = (float(np.average(each, weights=weights)) for each in (self.x, self.y))
        return Line(gain, x, y, float(weights.sum() ** -0.5))

    def fit(self) -> Line | None:
        """The line through the points, less the brightest for as long as they bend it."""
        while True:
            gain = self._slope()
            ratio = gain.ratio if gain else self._rough
            weights = self._weights(ratio)
            residuals = self.y - ratio * self.x
            residuals -= np.average(residuals, weights=weights)
            freedom = max(self.x.size - 2, 1)
            misfit = np.sum(residuals**2 / (1 / weights + (_STRAIGHT * self.y) ** 2)) / freedom
            if misfit < 1 + 4 * math.sqrt(2 / freedom) or self.x.size <= 2:
                break
            kept = np.arange(self.x.size) != np.argmax(self.y if self._weaker else self.x)
            self.x, self.y, self._per_x, self._per_y = (
                each[kept] for each in (self.x, self.y, self._per_x, self._per_y)
            )
        if gain is None:
            return None
        uncertainty = gain.uncertainty * math.sqrt(max(weights @ residuals**2 / freedom, 1))
        return self.line_with(Gain(ratio, uncertainty)) if uncertainty < _WORST * ratio else None

    def _slope(self) -> Gain | None:
        """Least squares, less what the noise in x adds to its spread."""
        ratio = self._rough
        for _ in range(5):
            weights = self._weights(ratio)
            x, y = (each - np.average(each, weights=weights) for each in (self.x, self.y))
            noise = weights * (1 - weights / weights.sum()) @ (self.x * self._per_x)
            spread, joint = weights @ x**2 - noise, weights @ (x * y)
            if x.size < 2 or min(spread, joint) <= 0:
                return None
            ratio = float(joint / spread)
        return Gain(ratio, float(math.sqrt(spread + noise) / spread))


def _group_starts(counts: Floats, most: int) -> Ints:
    """Equal shares of the counts part the bright stretches, and of the bins the dark ones."""
    shares = np.linspace(0, 1, int(np.clip(most, 2, _GROUPS)), endpoint=False)
    by_counts = np.searchsorted(np.cumsum(counts), shares * counts.sum())
    return np.union1d(by_counts, (shares * counts.size).astype(np.int64))
