import numpy as np
import pytest

from processing.fitting.cells import make_cells
from processing.weighted import Weighted

SLICE, BIN_S = 256, 1e-9
HOLDOFF_S = 1e-6  # Long enough for 10 MHz to leave few shots live


def weigh(flux_hz, live, seed=0):
    """The sums for a flux and a number of live shots, each (slices, bins), in one part."""
    counts = np.random.default_rng(seed).poisson(flux_hz * live * BIN_S)
    w = SLICE / np.maximum(live, 1)
    sums = counts, live, counts * w, counts * w * w, SLICE * (live > 0), SLICE * (live == 0)
    counts, *rest = (each.sum(axis=0, keepdims=True) for each in sums)
    return Weighted(counts, *(each.astype(np.float32) for each in rest))


def test_with_every_shot_live_the_cells_are_y_and_e():
    sums = weigh(1e6, np.full((4, 500), SLICE))
    counts, live_s, doubt_hz = make_cells(sums, BIN_S, HOLDOFF_S)
    assert counts == pytest.approx(sums.counts)
    assert live_s == pytest.approx(sums.live_shots * BIN_S)
    assert not doubt_hz.any()


@pytest.mark.parametrize("bright_hz", [1e7, 1e9])
def test_cells_of_uneven_light_pool_to_the_mean_and_scatter_as_counts(bright_hz):
    live = np.repeat([[20], [250]], 40_000, axis=1)
    flux_hz = np.array([[bright_hz], [bright_hz / 10]])
    counts, live_s, _ = make_cells(weigh(flux_hz, live), BIN_S, HOLDOFF_S)
    due = flux_hz.mean() * live_s
    assert counts.sum() == pytest.approx(due.sum(), rel=0.035)
    assert ((counts - due) ** 2).sum() == pytest.approx(due.sum(), rel=0.1)


def test_even_light_on_a_few_live_shots_loses_nothing_to_the_weights():
    sums = weigh(2e8, np.random.default_rng(1).poisson(1.5, (40, 100)))
    counts, live_s, doubt_hz = make_cells(sums, BIN_S, HOLDOFF_S)
    assert np.array_equal(counts, sums.counts)
    assert live_s == pytest.approx(sums.live_shots * BIN_S)
    assert not doubt_hz.any()
