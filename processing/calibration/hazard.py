"""Afterpulsing, by comparing each shot with a neighbour. All times here are in ticks.

A live detector fires at the rate λ(delay) + Σⱼ hⱼxⱼ, where xⱼ counts its earlier detections whose
lag is in bin j. Neighbouring shots share λ, whatever its shape, so while both are live the
difference of their rates is h·z, with z the difference of their x. Least squares on that
(Lin and Ying's additive hazards) gives M·h = U, with M = ∫ w·z·zᵀ dt and U = Σ ±w·z over the
detections. The weight w favours the delays with little light.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from processing.arrays import Floats, Ints
from processing.jit import kernel

# The lag bins' edges, after the deadtime
_LAGS_S = 1e-9 * np.array(
    [0, 8, 16, 24, 32, 48, 64, 96, 128, 176, 256, 360, 512, 720, 1024, 1448, 2048, 4096, 8192]
)
_ALWAYS_KEPT = 10  # Lag bins: up to 256 ns
_DIM_HZ = 1e5  # Light below a typical afterpulse rate earns no more weight.
_BLOCK = 1 << 14  # Photons that share their weights


@dataclass(frozen=True, eq=False)
class Photons:
    """Consecutive detections at shot·period + delay. A shot is compared with one `shift` later."""

    times: Floats
    period: float
    shift: float
    span: float  # Photons with longer delays are not recorded.


@dataclass(frozen=True, eq=False)
class Afterpulsing:
    """The chance of an afterpulse in each lag bin, and the standard deviations."""

    edges_s: Floats
    shares: Floats
    share_uncertainties: Floats
    uncertainty: float  # Of the shares' sum
    plateau_hz: float  # A rate that outlasts the longest lag, and was left out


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
    """Add each photon's share of U to `scores`, and return M, over the times `start` to `end`.

    `times` merges a stream (sign 1) with its shifted self (−1). One pointer for each of `lags`,
    the first of which is 0, marks the next detection to reach that lag. M is summed by parts: a
    step in z adds its change of z·zᵀ times the weighted live time so far.
    """
    bins, period = lags.size - 2, cells[-1]
    before = np.zeros(cells.size)
    for c in range(weights.size):
        before[c + 1] = before[c] + weights[c] * (cells[c + 1] - cells[c])
    half, z = np.zeros((bins, bins)), np.zeros(bins)
    pointers, due = np.zeros(lags.size, np.int64), times[0] + lags
    live = last = 0.0
    cell = 0
    for _ in range(times.size * lags.size):
        j = 0
        for k in range(1, lags.size):
            if due[k] < due[j]:
                j = k
        now = min(max(due[j], start), end)
        shot = np.floor(now / period)
        delay = min(max(now - shot * period, 0.0), period)
        if not cells[cell] <= delay < cells[cell + 1]:
            cell, high = 0, weights.size
            while high - cell > 1:
                middle = (cell + high) >> 1
                cell, high = (middle, high) if cells[middle] <= delay else (cell, middle)
        weighted = shot * before[-1] + before[cell] + weights[cell] * (delay - cells[cell])
        i = pointers[j]
        if pointers[0] == pointers[1]:  # Neither stream is dead.
            live += weighted - last
            if j == 0 and start < now < end:
                for k in range(bins):
                    scores[photons[i], k] += signs[i] * weights[cell] * z[k]
        last = weighted
        for side in range(2):  # The detection leaves one lag bin and enters the next.
            b, step = j - 2 + side, signs[i] * (2 * side - 1)
            if 0 <= b < bins:
                for k in range(bins):
                    half[b, k] -= live * step * z[k]
                half[b, b] -= live / 2
                z[b] += step
        pointers[j] = i + 1
        due[j] = times[i + 1] + lags[j] if i + 1 < times.size else np.inf
    return half


def _weights(times: Floats, of: Photons, tick_s: float) -> tuple[Floats, Floats]:
    """Cells of delay that hold 32 of these photons each, and their weights, about 1/λ."""
    delays = np.sort(times % of.period)
    span = min(of.span, of.period)
    cells = np.unique(np.concatenate(([0.0], delays[32::32], [span, of.period])))
    shots = (times[-1] - times[0]) / of.period + 1
    rate_hz = np.diff(np.searchsorted(delays, cells)) / (np.diff(cells) * shots * tick_s)
    return cells, np.where(cells[:-1] < span, _DIM_HZ / (rate_hz + _DIM_HZ), 0.0)


def _blocks(photons: Photons) -> Iterator[tuple[Floats, Floats]]:
    """Each block's times, and a neighbour's: weights must not depend on what they weigh."""
    times = photons.times
    count = min(times.size // _BLOCK, int((times[-1] - times[0]) / photons.shift / 16))
    blocks = np.array_split(times, max(count, 2))
    yield blocks[0], blocks[1]
    for neighbour, block in pairwise(blocks):
        yield block, neighbour


def normal_equations(
    sample: Sequence[Photons], lags: Floats, tick_s: float
) -> tuple[Floats, Floats, Floats]:
    """M, U and the covariance of U, for lag bins with these edges."""
    bins = lags.size - 1
    matrix, score, covariance = np.zeros((bins, bins)), np.zeros(bins), np.zeros((bins, bins))
    heaviest = 0.0
    for photons in sample:
        for times, neighbour in _blocks(photons):
            start, end = times[0] + lags[-1], times[-1] - photons.shift
            if start >= end:
                continue
            cells, weights = _weights(neighbour, photons, tick_s)
            both = np.concatenate((times, times - photons.shift))
            order = np.argsort(both, kind="stable")
            signs = np.where(order < times.size, 1.0, -1.0)
            scores = np.zeros((times.size, bins))
            half = _sweep(
                both[order],
                signs,
                order % times.size,
                np.concatenate(([0.0], lags)),
                cells,
                weights,
                start,
                end,
                scores,
            )
            matrix += half + half.T
            score += scores.sum(axis=0)
            covariance += scores.T @ scores
            heaviest = max(heaviest, weights.max())
    # A lag bin in which nothing was detected is still uncertain by one detection.
    return matrix, score, covariance + np.eye(bins) * (2 * heaviest) ** 2


def measure_afterpulsing(
    sample: Sequence[Photons], deadtime: float, guard: float, tick_s: float
) -> Afterpulsing | None:
    """None if the shots never differ at some lag. Lags within `guard` of the edge are not used."""
    edges = deadtime + _LAGS_S / tick_s
    edges = np.concatenate((edges[:1], edges[edges > deadtime + 2 * guard]))
    lags = np.concatenate(([deadtime + guard], edges[1:]))
    bins = lags.size - 1
    kept = max(_ALWAYS_KEPT - (_LAGS_S.size - edges.size), 1)
    if bins < 3:
        return None
    matrix, score, covariance = normal_equations(sample, lags, tick_s)
    if not np.all(np.diag(matrix) > 0) or np.linalg.matrix_rank(matrix) < bins:
        return None

    def solve(design: Floats) -> tuple[Floats, Floats]:
        """θ and its covariance, where h = design·θ."""
        gain = np.linalg.solve(design.T @ matrix @ design, design.T)
        return gain @ score, gain @ covariance @ gain.T

    # Light that flickers slowly raises the rate at every lag alike; the last bin shows it.
    own = np.eye(bins)
    plateau = np.ones((bins, 1))
    rates, spread = solve(np.hstack((own[:, :-1], plateau)))
    if rates[-1] < 4 * np.sqrt(spread[-1, -1]):
        plateau = plateau[:, :0]
    # Long lags add much noise and little else: stop an octave after the last clear signal.
    rates, spread = solve(np.hstack((own[:, :-1], plateau)))
    for j in range(bins - 2):
        if rates[j : j + 2].sum() > 3.5 * np.sqrt(spread[j : j + 2, j : j + 2].sum()):
            kept = min(max(kept, j + 3), bins - 1)
    rates, spread = solve(np.hstack((own[:, :kept], plateau)))
    widths = np.diff(edges[: kept + 1])
    spread = spread[:kept, :kept] * np.outer(widths, widths)
    return Afterpulsing(
        edges[: kept + 1] * tick_s,
        rates[:kept] * widths,
        np.sqrt(np.diag(spread)),
        float(np.sqrt(spread.sum())),
        float(rates[kept:].sum() / tick_s),
    )
