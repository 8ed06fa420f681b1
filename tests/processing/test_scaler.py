from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from processing.errors import InputError
from processing.profiles import Grid, Quality
from processing.scaler import histogram_from_counts, scaler_warnings
from processing.simulation import make_scene, simulate_histogram
from tests.processing import timeline as tl


@pytest.mark.parametrize("deadtime", ["0", "0.3", "0.5", "0.9", "1", "2.5", "7.25", "7.75", "99"])
def test_z_equals_the_timeline_of_detections_at_bin_centres(deadtime):
    rng, deadtime = np.random.default_rng(1), Fraction(deadtime)
    shots, bins, period = 30, 25, 200
    detections = []
    for shot in range(shots):
        ticks = np.cumsum(rng.integers(0, 9, bins) + int(deadtime) + 1) - int(deadtime) - 1
        detections += [shot * period + int(tick) + tl.HALF for tick in ticks[ticks < bins]]
    counts, live = tl.timeline(
        pairwise(range(0, shots * period + 1, period)), detections, deadtime, 0, 1, bins
    )

    grid = tl.grid(0, 1, bins)
    histogram = histogram_from_counts(counts.sum(axis=0), grid, shots, tl.seconds(deadtime))
    assert histogram.shots.tolist() == [shots]
    np.testing.assert_array_equal(histogram.counts, counts.sum(axis=0, keepdims=True))
    np.testing.assert_allclose(histogram.active_fraction, live.sum(axis=0) / shots, atol=1e-6)


@pytest.mark.parametrize("bin_s", [1e-9, 5e-9])
def test_flux_agrees_with_the_time_tag_path(bin_s):
    scene, grid = make_scene("extended", peak_hz=100e6), Grid(0, bin_s, round(2e-6 / bin_s))
    tags = simulate_histogram(scene, 10_000, seed=1, grid=grid)
    scaler = histogram_from_counts(tags.total_counts, grid, 10_000, tags.deadtime_s)
    assert tags.active_fraction.min() < 0.2
    error = np.abs(scaler.active_fraction / tags.active_fraction - 1)
    assert np.all(error * np.sqrt(tags.total_counts) < 1.5)  # In standard deviations of the flux
    assert not scaler.flags.any()


def test_wide_bins_give_mullers_correction():
    histogram = histogram_from_counts([0, 1000, 3000], Grid(0, 100e-9, 3), 1000, 30e-9)
    np.testing.assert_allclose(histogram.active_fraction, [1, 0.7, 0.1], rtol=1e-6)


def test_bright_first_bins_are_flagged_for_what_may_have_come_before():
    histogram = histogram_from_counts([10_000] * 100, Grid(0, 1e-9, 100), 10**6, 20e-9)
    assert histogram.flags.tolist() == [Quality.SHADOWED] * 19 + [0] * 81
    assert not histogram_from_counts([10] * 100, Grid(0, 1e-9, 100), 10**6, 20e-9).flags.any()


def test_a_detector_that_fires_as_soon_as_it_can_is_possible():
    counts = np.bincount((np.arange(20) * 2.6).astype(int)) * 50
    histogram = histogram_from_counts(counts, Grid(0, 1e-9, counts.size), 50, 2.6e-9)
    assert histogram.live_shots.min() == 0


@pytest.mark.parametrize(
    ("counts", "shots", "deadtime_s", "cause"),
    [
        ([0, 60, 41], 100, 30e-9, "101 counts in the 3 ns from 0 s are impossible"),
        ([0, 401, 0], 100, 0.25e-9, "at most 400"),
        ([1, -2, 3], 100, 30e-9, "bin at 1.5 ns holds -2"),
        ([1, 2.5, 3], 100, 30e-9, "whole"),
        ([1, float("nan"), 3], 100, 30e-9, "whole"),
        ([1, 10**400, 3], 100, 30e-9, "whole"),
        ([1, 2], 100, 30e-9, "2 counts for 3 bins"),
        ([1, 2, 3], 0, 30e-9, "shots"),
        ([1, 2, 3], 100, 29.1, "deadtime of 29.1 s"),
    ],
)
def test_refusals(counts, shots, deadtime_s, cause):
    with pytest.raises(InputError, match=cause):
        histogram_from_counts(counts, Grid(0, 1e-9, 3), shots, deadtime_s)


def test_warnings_state_the_assumption_and_mind_the_bin_width():
    (assumption,) = scaler_warnings(Grid(28e-9, 1e-9, 10), 25e-9)
    assert "assumed to be live at 28 ns" in assumption
    assert "not well under the deadtime" in scaler_warnings(Grid(0, 10e-9, 10), 25e-9)[1]
    assert scaler_warnings(Grid(0, 10e-9, 10), 0) == []
