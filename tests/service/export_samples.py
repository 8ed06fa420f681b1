"""Made-up profiles for the export tests. No fit runs: the values are whatever a test needs."""

from datetime import UTC, datetime, timedelta

import numpy as np

from processing.profiles import Fit, Grid, Histogram
from service.analysis.profile import Description, Profile
from service.analysis.recipe import Recipe

START = datetime(2026, 3, 4, 23, 59, 58, 123456, tzinfo=UTC)
GRID = Grid(30e-9, 3e-9, 12)


def describe(grid=GRID, recipe=None, **fields):
    used = {"deadtime_s": 29.1e-9, "window_s": grid.window_s, "bin_s": grid.bin_s}
    return Description(Recipe(**used, **(recipe or {})), grid, **fields)


def make_profile(
    index, *, start_s=None, duration_s=1.0, flux=None, flags=0, shots=1000, fitted=True, grid=GRID
):
    """By default profile i lasts from i to i + 1 seconds after START, with random values."""
    rng = np.random.default_rng(index)
    halves = np.array([shots - shots // 2, shots // 2])
    histogram = Histogram(
        grid,
        29.1e-9,
        halves,
        rng.integers(0, halves[:, None] + 1, (2, grid.bins)),
        (rng.random((2, grid.bins)) * halves[:, None]).astype(np.float32),
        np.zeros(grid.bins, np.uint16),
    )
    flux = rng.uniform(1e3, 1e9, grid.bins) if flux is None else flux
    flux = np.broadcast_to(flux, grid.bins).astype(np.float32)
    flags = np.broadcast_to(flags, grid.bins).astype(np.uint16)
    fit = Fit(flux, flux / 2, flux * 2, flags, 500.0, 4, -12.5, -6.25, 1.125)
    middle_s = (index * duration_s if start_s is None else start_s) + duration_s / 2
    time = START + timedelta(seconds=middle_s)
    return Profile(index, time, duration_s, index * shots, histogram, fit if fitted else None)


def span(start_s, end_s):
    return START + timedelta(seconds=start_s), START + timedelta(seconds=end_s)
