"""The three noise models, and the basis with one value per bin."""

import numpy as np
import pytest
from scipy import stats

from processing.fitting import fit_profile
from processing.fitting.likelihood import observe
from processing.profiles import Basis, FitOptions, Grid, Model, Quality
from processing.simulation import make_scene, simulate_histogram
from tests.processing.fitting.histograms import by_hand, holds, wall

SMOOTH = [Basis.CHEBYSHEV, Basis.SPLINE]


def steady(flux_hz):
    return make_scene("wall", peak_hz=0.0, background_hz=flux_hz, sync_rate_hz=200e3)


def test_bins_are_counts_over_live_time_with_exact_intervals():
    counts, live = np.array([0, 1, 7, 4000]), np.array([100, 80, 50.5, 20])
    fit = fit_profile(by_hand([counts], [100], [live], bin_s=1e-6), FitOptions(basis=Basis.BINS))
    live_s = live * 1e-6
    np.testing.assert_allclose(fit.flux_hz, counts / live_s, rtol=1e-6)
    np.testing.assert_allclose(stats.poisson.cdf(counts, fit.upper_hz * live_s), 0.025, rtol=1e-4)
    at_least = stats.poisson.sf(counts - 1, fit.lower_hz * live_s)
    np.testing.assert_allclose(at_least[1:], 0.025, rtol=1e-4)
    assert fit.lower_hz[0] == 0
    assert fit.loss == pytest.approx(counts.sum() - counts[1:] @ np.log(counts[1:] / live_s[1:]))


def test_muller_is_the_textbook_formula_and_missing_from_its_pole_on():
    # Rτ = 0, 0.5, 0.9 with one half past the pole, 1 and 1.5
    counts = np.array([[0, 250, 520, 500, 750], [0, 250, 380, 500, 750]])
    histogram = by_hand(counts, [2500, 2500], bin_s=5e-9)
    fit = fit_profile(histogram, FitOptions(Model.MULLER, Basis.BINS))
    rate = counts.sum(axis=0)[:3] / (5000 * 5e-9)
    np.testing.assert_allclose(fit.flux_hz[:3], rate / (1 - rate * 25e-9), rtol=1e-6)
    assert np.isnan(fit.flux_hz[3:]).all()
    assert list(fit.flags & Quality.NON_PHYSICAL > 0) == [False, False, False, True, True]


@pytest.mark.parametrize("basis", list(Basis))
def test_muller_bins_past_the_pole_are_missing_in_every_basis(basis):
    _, (histogram,) = wall(100e6, 100_000, [1])
    fit = fit_profile(histogram, FitOptions(Model.MULLER, basis))
    past = histogram.total_counts >= 100  # Rτ ≥ 1
    assert past.sum() > 40
    np.testing.assert_array_equal(fit.flags & Quality.NON_PHYSICAL > 0, past)
    np.testing.assert_array_equal(np.isnan(fit.flux_hz), past)


@pytest.mark.parametrize("basis", list(Basis))
def test_steady_light_in_wide_bins_gives_what_each_model_predicts(basis):
    histogram = simulate_histogram(steady(40e6), 5000, 2, Grid(0.0, 500e-9, 8))
    flux = {model: fit_profile(histogram, FitOptions(model, basis)).flux_hz for model in Model}
    np.testing.assert_allclose(flux[Model.DEADTIME], 40e6, rtol=0.02)
    np.testing.assert_allclose(flux[Model.MULLER], flux[Model.DEADTIME], rtol=0.01)
    np.testing.assert_allclose(flux[Model.POISSON], 40e6 / (1 + 40e6 * 25e-9), rtol=0.02)


@pytest.mark.parametrize("bin_s", [1e-9, 25e-9, 200e-9])
def test_mullers_interval_holds_steady_light_at_any_bin_width(bin_s):
    scene, grid = steady(40e6), Grid(0.0, bin_s, 24)
    options = FitOptions(Model.MULLER, Basis.BINS)
    shots = round(20e-6 / bin_s / 4)
    fits = [fit_profile(simulate_histogram(scene, shots, s, grid), options) for s in range(25)]
    assert 0.92 <= np.mean([holds(fit, 40e6) for fit in fits]) <= 0.99


@pytest.mark.parametrize("bin_s", [1e-9, 7e-9, 300e-9])
def test_the_poisson_model_takes_every_shot_as_open_however_dead(bin_s):
    histogram = simulate_histogram(make_scene("extended"), 2001, 3, Grid(0.0, bin_s, 200))
    assert histogram.active_fraction.min() < 1
    expected = np.broadcast_to(histogram.shots[:, None] * bin_s, (2, 200))
    np.testing.assert_array_equal(observe(histogram, Model.POISSON).live_s, expected)


@pytest.mark.parametrize("model", list(Model))
def test_shots_cut_short_by_the_next_sync_are_not_taken_for_darkness(model):
    scene = make_scene(
        "wall", peak_hz=0.0, background_hz=2e5, sync_rate_hz=200e3, laser_jitter_s=400e-9
    )
    histogram = simulate_histogram(scene, 200_000, 4, Grid(4e-6, 100e-9, 14))
    assert histogram.active_fraction[-1] < 0.4
    fit = fit_profile(histogram, FitOptions(model, Basis.BINS))
    np.testing.assert_allclose(fit.flux_hz, 2e5, rtol=0.1)


@pytest.mark.parametrize("basis", SMOOTH)
def test_the_models_agree_when_there_is_no_deadtime(basis):
    _, (histogram,) = wall(300e6, 2000, [5], deadtime_s=0.0)
    deadtime, *others = (fit_profile(histogram, FitOptions(model, basis)) for model in Model)
    for other in others:
        np.testing.assert_allclose(other.flux_hz, deadtime.flux_hz, rtol=1e-5)
