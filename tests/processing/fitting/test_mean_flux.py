"""The flux is the mean over the bin and the profile, however the light varies within them."""

import dataclasses

import numpy as np
import pytest

from benchmarks.moving_cloud import Score, cloud_profiles, dips, moving_cloud, wall_error
from processing import Basis, FitOptions, Grid, Quality, fit_profile, make_scene, simulate_histogram
from tests.processing.fitting.histograms import error, wall


def unweighted(histogram):
    return dataclasses.replace(histogram, weighted=None)


@pytest.mark.parametrize(("peak_hz", "length"), [(150e6, 1), (150e6, 16), (400e6, 8)])
def test_moving_clouds_in_fine_and_wide_bins(peak_hz, length):
    profiles = [
        profile
        for seed in range(300, 305)
        for profile in cloud_profiles(moving_cloud(seed, peak_hz), seed, length, 1, (1, 8))
    ]
    for basis in (Basis.SPLINE, Basis.BINS):
        options = FitOptions(basis=basis)
        score = Score.of((truth, fit_profile(each, options)) for _, truth, each in profiles)
        assert abs(score.error) < 0.015
        assert 0.9 < score.coverage < 0.98
        assert score.unflagged > 0.9
    if length > 1:  # Y/E alone fails these clouds.
        plain = Score.of((truth, fit_profile(unweighted(each))) for _, truth, each in profiles)
        assert plain.error < -0.03


@pytest.mark.parametrize("peak_hz", [3e8, 2.5e9])
def test_the_wall_gives_its_photons_in_the_default_bins(peak_hz):
    assert abs(wall_error(peak_hz, 60_000, 1)) < 0.02


def test_a_wall_that_blinds_whole_slices_in_a_wide_bin_is_flagged():
    histogram = simulate_histogram(make_scene("wall", peak_hz=6e9), 5000, 1, Grid(0, 1e-7, 20))
    fit = fit_profile(histogram)
    assert fit.flags[0] & Quality.SATURATED
    assert not fit.flags[1:].any()


@pytest.mark.parametrize("peak_hz", [1e9, 5e9])
def test_steady_light_in_fine_bins_is_as_precise_as_y_over_e(peak_hz):
    truth, histograms = wall(peak_hz, 20_000, range(12))
    weighted = np.mean([error(fit_profile(each), truth) for each in histograms])
    plain = np.mean([error(fit_profile(unweighted(each)), truth) for each in histograms])
    assert weighted < 1.1 * plain


def test_the_flux_does_not_dip_below_a_clouds_base():
    assert dips(30, 1) == 0
