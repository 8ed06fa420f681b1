"""What holds for every basis: defined results, honest flags and no wild numbers."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processing.fitting import fit_profile, profile
from processing.fitting.estimate import Estimate
from processing.profiles import Basis, FitOptions, Model, Quality
from tests.processing.fitting.histograms import by_hand, holds, poisson, wall

pytestmark = pytest.mark.parametrize("basis", list(Basis))
NONE = np.zeros((2, 50), dtype=int)
ONE = NONE.copy()
ONE[0, 20] = 1


def assert_defined(fit, histogram):
    present = ~np.isnan(fit.flux_hz)
    for values in (fit.flux_hz, fit.lower_hz, fit.upper_hz):
        assert (values.shape, values.dtype) == ((histogram.grid.bins,), np.float32)
        assert not np.isinf(values).any()
    assert (fit.lower_hz >= 0).all()
    assert (fit.lower_hz[present] <= fit.flux_hz[present]).all()
    assert (fit.flux_hz[present] <= fit.upper_hz[present]).all()
    assert fit.flags.dtype == np.uint16
    assert fit.flags[~present].all()
    scalars = [fit.background_hz, fit.loss, fit.validation_loss, fit.goodness_of_fit]
    assert not np.isinf(scalars).any()


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("model", list(Model))
@pytest.mark.parametrize(
    "histogram",
    [
        pytest.param(by_hand(NONE, [125, 125]), id="no photons"),
        pytest.param(by_hand(ONE, [125, 125]), id="one photon"),
        pytest.param(by_hand(ONE[::-1], [125, 125]), id="one photon in an odd shot"),
        pytest.param(by_hand(ONE, [1, 0], [[1] * 20 + [0.5] + [0] * 29, [0] * 50]), id="one shot"),
        pytest.param(by_hand(NONE, [0, 0]), id="no shots"),
        pytest.param(by_hand(NONE, [125, 125], 0), id="always dead"),
        pytest.param(by_hand(ONE, [125, 125], 0), id="a photon while always dead"),
    ],
)
def test_next_to_no_data_is_defined_and_never_passes_as_good(histogram, model, basis, refit):
    fit = fit_profile(histogram, FitOptions(model, basis, refit))
    assert_defined(fit, histogram)
    assert fit.flags.all()


def test_no_photons_bound_the_flux_and_no_live_time_does_not(basis):
    dark = fit_profile(by_hand(NONE, [125, 125]), FitOptions(basis=basis))
    whole_window_hz = 1 / (250 * 50 * 25e-12)
    assert (dark.flux_hz < whole_window_hz).all()
    assert (dark.lower_hz < 0.1 * whole_window_hz).all()
    assert (dark.upper_hz > 3 * whole_window_hz).all()
    dead = fit_profile(by_hand(NONE, [125, 125], 0), FitOptions(basis=basis))
    assert np.isnan([*dead.flux_hz, *dead.upper_hz, dead.background_hz]).all()
    assert (dead.flags == Quality.SATURATED | Quality.UNCONSTRAINED).all()


def test_one_bin_is_its_counts_over_its_live_time(basis):
    histogram = by_hand([[190], [210]], [500, 500], 400, bin_s=1e-6)
    fit = fit_profile(histogram, FitOptions(basis=basis))
    assert fit.flux_hz[0] == pytest.approx(400 / 800e-6, rel=5e-3)
    assert (fit.upper_hz - fit.lower_hz)[0] == pytest.approx(2 * 1.96 * 20 / 800e-6, rel=0.2)
    assert not fit.flags.any()


@given(
    seed=st.integers(0, 2**32),
    bins=st.sampled_from([1, 2, 3, 5, 17, 64]),
    shots=st.sampled_from([(1,), (1, 1), (3, 2), (10**4,), (10**4, 10**4), (10**12, 10**12)]),
    decades=st.sampled_from([0, 1, 8]),
    empty=st.sampled_from([0.0, 0.3, 0.9]),
    model=st.sampled_from(Model),
    refit=st.booleans(),
    max_order=st.sampled_from([0, 1, 12, 30]),
)
@settings(max_examples=250)
def test_any_histogram_is_defined(
    basis, seed, bins, shots, decades, empty, model, refit, max_order
):
    rng = np.random.default_rng(seed)
    size, shots = (len(shots), bins), np.array(shots)
    live = shots[:, None] * 10 ** -rng.uniform(0, decades, size) * (rng.random(size) > empty / 2)
    rate = 10 ** -rng.uniform(0, decades, bins) * (rng.random(bins) > empty)
    histogram = by_hand(rng.poisson(shots[:, None] * rate), shots, live, bin_s=10e-9)
    assert_defined(fit_profile(histogram, FitOptions(model, basis, refit, max_order)), histogram)


@pytest.mark.parametrize("refit", [True, False])
def test_behind_a_blinding_edge_nothing_wild_passes(basis, refit):
    truth, histograms = wall(10e9, 250, range(800, 900))
    edge = (truth > 0.02 * truth.max()) & (np.cumsum(truth) * 25e-12 < 1.5)
    fits = [fit_profile(each, FitOptions(basis=basis, refit=refit)) for each in histograms]
    flux, flags = np.array([fit.flux_hz for fit in fits]), np.array([fit.flags for fit in fits])
    assert flux[flags == 0].max() < 3 * truth.max()
    assert (flags[:, truth.argmax() + 20 :] & Quality.SATURATED).all()
    assert (flags[:, edge] == 0).mean() > 0.95
    assert np.mean(flux[:, edge] / truth[edge]) == pytest.approx(1, abs=0.1)
    assert np.mean([holds(fit, truth)[truth.argmax() - 20 :] for fit in fits]) > 0.9


def test_weak_bins_beside_a_signal_are_good_measurements(basis):
    _, histograms = wall(300e6, 5000, range(20))
    flags = [fit_profile(each, FitOptions(basis=basis)).flags for each in histograms]
    assert np.mean(np.array(flags) > 0) < 0.01


def test_plain_background_is_a_good_measurement(basis):
    fit = fit_profile(poisson(np.full(500, 1e5), 80_000, 1), FitOptions(basis=basis))
    assert (fit.flags > 0).mean() < 0.01


def test_the_histograms_flags_are_kept_and_left_alone(basis):
    histogram = poisson(np.full(10, 1e7), 10_000, 1)
    histogram.flags[3], histogram.live_shots[:, 3] = Quality.SHADOWED, 0
    histogram.flags.setflags(write=False)
    fit = fit_profile(histogram, FitOptions(basis=basis))
    assert fit.flags[3] == Quality.SHADOWED | Quality.SATURATED | Quality.UNCONSTRAINED
    assert not np.delete(fit.flags, 3).any()


def test_whatever_a_basis_returns_is_made_safe(basis, monkeypatch):
    histogram = poisson(np.full(10, 1e7), 10_000, 1)
    histogram.live_shots[:, 9], histogram.counts[:, 9] = 0.01, 0
    flux = np.array([1e7] * 4 + [np.nan, np.inf, -1.0, 1e60, 1e7, 1e23])
    lower, upper = flux * 0.9, flux * 1.1
    lower[:3], upper[:3] = (-5.0, np.nan, 2e7), (np.inf, np.nan, 3e7)
    wild = Estimate(flux, lower, upper, np.inf, 3, np.inf, 3.0, converged=True)
    for estimate in (wild, dataclasses.replace(wild, converged=False)):
        monkeypatch.setattr(profile, "_estimate", lambda *_, result=estimate: result)
        fit = fit_profile(histogram, FitOptions(basis=basis))
        assert_defined(fit, histogram)
        assert list(np.flatnonzero(np.isnan(fit.flux_hz))) == [4, 5, 6, 7, 9]
        assert ((fit.flags & Quality.NOT_CONVERGED == 0) == estimate.converged).all()
