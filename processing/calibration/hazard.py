"""The evidence for afterpulses, from comparing each shot with a neighbour. Times are in ticks.

A live detector fires at the rate λ(delay) + Σⱼ hⱼxⱼ, where xⱼ counts its earlier detections whose
lag is in bin j. Neighbouring shots share λ, whatever its shape, so while both are live the
difference of their rates is h·z, with z the difference of their x. Least squares on that
(an additive hazards model) gives M·h = U, with M = ∫ w·z·zᵀ dt and U = Σ ±w·z over the
detections. The weight w favours the delays with little light.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from processing.arrays import Floats, Ints
from processing.jit import kernel

# The lag bins' edges, after the deadtime
_LAGS_S = 1e-9 * np.array([8, 16, 28, 44, 64, 96, 136, 192, 272, 400, 600, 1000, 2000, 4000, 8000])
_DIM_HZ = 5e4  # Light below a typical afterpulse rate earns no more weight.
_BRIGHT_HZ = 3e6  # Above this, a slight flicker outweighs the shot noise.
_BLOCK = 1 << 14  # Photons that share their weights


@dataclass(frozen=True, eq=False)
class Photons:
    """Consecutive detections at shot·period + delay. A shot is compared with one `shift` later."""

    times: Floats
    period: float
    shift: float
    span: float  # Photons with longer delays are not recorded.


@kernel
def _sweep(
    times: Floats,
    signs: Floats,
    photons: Ints,
    lags: Floats,
    cells: Floats,
    weights: Floats,
    start: float,
    end: float,
    scores: Floats,
) -> Floats:
    """Add each photon's share of U to `scores`, and return half of M, from `start` to `end`.

    `times` merges a stream (sign 1) with its shifted self (−1), and ends with infinity. For each
    of `lags`, the first of which is 0, a pointer marks the next detection to reach it, and
    `older` sums the signs of those that have. M and U are for `older`, whose differences are z.
    M is summed by parts: a step adds its change of the product times the live time so far.
    """
    size, period = lags.size, cells[-1]
    before = np.zeros(cells.size)
    for c in range(weights.size):
        before[c + 1] = before[c] + weights[c] * (cells[c + 1] - cells[c])
    half, older = np.zeros((size, size)), np.zeros(size)
    pointers, due = np.zeros(size, np.int64), times[0] + lags
    live = last = weight = weighted_at_cell = cell_start = 0.0
    cell, cell_end = 0, -np.inf
    for _ in range((times.size - 1) * size):
        j, now = 0, due[0]
        for k in range(1, size):
            j, now = (k, due[k]) if due[k] < now else (j, now)
        i, now = pointers[j], min(max(now, start), end)
        if now >= cell_end:
            shot = np.floor(now / period)
            delay = now - shot * period
            cell = cell if cells[cell] <= delay else 0
            for stride in (64, 8, 1):
                while cell + stride < weights.size and cells[cell + stride] <= delay:
                    cell += stride
            cell_start, cell_end = shot * period + cells[cell], shot * period + cells[cell + 1]
            weight, weighted_at_cell = weights[cell], shot * before[-1] + before[cell]
        weighted = weighted_at_cell + weight * (now - cell_start)
        both_live = pointers[0] == pointers[1]
        live += (weighted - last) * both_live
        last = weighted
        if j == 0 and both_live and start < now < end:
            for k in range(size):
                scores[photons[i], k] += signs[i] * weight * older[k]
        step = live * signs[i]
        for k in range(size):
            half[j, k] -= step * older[k]
        half[j, j] -= live / 2
        older[j] += signs[i]
        pointers[j], due[j] = i + 1, times[i + 1] + lags[j]
    return half


def _weights(times: Floats, of: Photons, tick_s: float, dark: bool) -> tuple[Floats, Floats]:
    """Cells of delay that hold 32 of these photons each, and their weights, about 1/λ.

    `dark` gives none to the cells that are clearly brighter than the background.
    """
    delays = np.sort(times % of.period)
    span = min(of.span, of.period)
    cells = np.unique(np.concatenate(([0.0], delays[32::32], [span, of.period])))
    # The cell behind a bright pulse holds its last few photons. They get a cell of their own.
    widths = np.diff(cells)
    cells = np.union1d(cells, (cells[1:-1] + 2 * widths[:-1])[widths[1:] > 8 * widths[:-1]])
    shots = (times[-1] - times[0]) / of.period + 1
    rate_hz = np.diff(np.searchsorted(delays, cells)) / (np.diff(cells) * shots * tick_s)
    used = cells[:-1] < span
    if dark:
        floor_hz = np.quantile(
            rate_hz[used], 0.2, weights=np.diff(cells)[used], method="inverted_cdf"
        )
        lit = rate_hz > 2 * floor_hz + _DIM_HZ
        # A cell at a pulse's edge can be dark on average, and yet hold some of the pulse.
        used &= np.convolve(lit, np.ones(3))[1:-1] == 0
    weights = _DIM_HZ / (rate_hz + _DIM_HZ) / (1 + (rate_hz / _BRIGHT_HZ) ** 2)
    return cells, np.where(used, weights, 0.0)


def _blocks(photons: Photons) -> Iterator[tuple[Floats, Floats]]:
    """Each block's times, and a neighbour's: weights must not depend on what they weigh."""
    times = photons.times
    count = min(times.size // _BLOCK, int((times[-1] - times[0]) / photons.shift / 16))
    blocks = np.array_split(times, max(count, 2))
    yield blocks[0], blocks[1]
    for neighbour, block in pairwise(blocks):
        yield block, neighbour


class Hazards:
    """Running sums of M, U and the covariance of U, for the lag bins between `edges`.

    The first bin is measured from `guard` after the deadtime on, clear of the blurred edge.
    `dark` uses only the delays with nothing but background.
    """

    def __init__(self, deadtime: float, guard: float, tick_s: float, dark: bool) -> None:
        self._dark = dark
        later = _LAGS_S / tick_s
        self.edges = deadtime + np.concatenate(([0.0], later[later > min(2 * guard, later[-2])]))
        self.tick_s = tick_s
        self._lags = np.concatenate(([0.0, deadtime + min(guard, later[-2])], self.edges[1:]))
        bins = self.edges.size - 1
        self.matrix, self.score = np.zeros((bins, bins)), np.zeros(bins)
        self._scatter = np.zeros((bins, bins))
        self._heaviest = 0.0

    @property
    def covariance(self) -> Floats:
        """A lag bin in which nothing was detected is still uncertain by one detection."""
        return self._scatter + np.eye(self.score.size) * (2 * self._heaviest) ** 2

    def add(self, photons: Photons) -> None:
        to_bins = -np.diff(np.eye(self._lags.size)[1:], axis=0).T
        for times, neighbour in _blocks(photons):
            start, end = times[0] + self._lags[-1], times[-1] - photons.shift
            if start >= end:
                continue
            cells, weights = _weights(neighbour, photons, self.tick_s, self._dark)
            both = np.concatenate((times, times - photons.shift, [np.inf]))
            order = np.argsort(both, kind="stable")
            merged = both[order], np.where(order < times.size, 1.0, -1.0), order % times.size
            scores = np.zeros((times.size, self._lags.size))
            half = _sweep(*merged, self._lags, cells, weights, start, end, scores)
            self.matrix += to_bins.T @ (half + half.T) @ to_bins
            self.score += scores.sum(axis=0) @ to_bins
            self._scatter += to_bins.T @ (scores.T @ scores) @ to_bins
            self._heaviest = max(self._heaviest, weights.max())
