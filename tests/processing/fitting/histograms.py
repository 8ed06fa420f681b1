"""Histograms for the tests of the fits."""

import numpy as np

from processing.profiles import Grid, Histogram
from processing.simulation import make_scene, simulate_histogram


def by_hand(counts, shots, live_shots=None, bin_s=25e-12, deadtime_s=25e-9):
    """`counts` is (parts, bins) and `shots` (parts,). Without `live_shots` Z is 1."""
    counts, shots = np.array(counts, dtype=np.int64), np.array(shots, dtype=np.int64)
    live = np.broadcast_to(shots[:, None] if live_shots is None else live_shots, counts.shape)
    grid = Grid(0.0, bin_s, counts.shape[1])
    flags = np.zeros(grid.bins, dtype=np.uint16)
    return Histogram(grid, deadtime_s, shots, counts, live.astype(np.float32), flags)


def poisson(flux_hz, shots, seed, parts=2, bin_s=1e-9):
    """What an ideal detector counts."""
    expected = np.tile(flux_hz * bin_s * (shots // parts), (parts, 1))
    counts = np.random.default_rng(seed).poisson(expected)
    return by_hand(counts, [shots // parts] * parts, bin_s=bin_s, deadtime_s=0.0)


def wall(peak_hz, shots, seeds, **overrides):
    """The narrow target's truth, and one simulated histogram for each seed."""
    scene = make_scene("wall", peak_hz=peak_hz, **overrides)
    return scene.truth(scene.grid), [simulate_histogram(scene, shots, seed) for seed in seeds]


def error(fit, truth):
    return np.sqrt(np.mean((fit.flux_hz - truth) ** 2)) / truth.max()


def holds(fit, truth):
    """A missing upper bound bounds nothing."""
    return (fit.lower_hz <= truth) & ~(fit.upper_hz < truth)
