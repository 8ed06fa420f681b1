import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from processing.errors import InputError
from processing.evaluation import evaluation_loss
from processing.fitting import fit_profile
from processing.profiles import Basis, FitOptions, Model
from tests.processing.fitting.histograms import by_hand, poisson, wall

SHAPE = 1e6 * (1.1 + np.sin(np.linspace(0, 5, 400)))
REFERENCE = poisson(SHAPE, 100_000, 1)


def test_loss_and_scale_are_the_minimum_of_the_poisson_loss():
    flux = 300 * SHAPE**1.1

    def loss(log_scale):
        scaled = np.exp(log_scale) * flux
        return (100_000 * 1e-9 * scaled - REFERENCE.total_counts * np.log(scaled)).sum()

    best, result = minimize_scalar(loss), evaluation_loss(flux, REFERENCE, REFERENCE.grid)
    assert result.loss == pytest.approx(best.fun, rel=1e-12)
    assert result.scale == pytest.approx(np.exp(best.x), rel=1e-5)
    assert (result.bins_compared, result.bins_missing, result.warnings) == (400, 0, ())


def test_the_true_shape_leaves_shot_noise_at_any_brightness():
    result = evaluation_loss(1000 * SHAPE, REFERENCE)
    assert result.scale == pytest.approx(1e-3, rel=0.02)
    assert result.deviance_per_bin == pytest.approx(1, abs=0.2)
    assert evaluation_loss(SHAPE[::-1], REFERENCE).deviance_per_bin > 10


def test_the_deadtime_fit_wins_the_neutral_density_experiment():
    _, (reference,) = wall(2e6, 1_000_000, [1], background_hz=200.0)
    _, (bright,) = wall(1e9, 20_000, [2], background_hz=1e5)
    deadtime, biased = (
        evaluation_loss(fit_profile(bright, FitOptions(model, Basis.CHEBYSHEV)).flux_hz, reference)
        for model in (Model.DEADTIME, Model.POISSON)
    )
    assert deadtime.loss < biased.loss - 50
    assert deadtime.scale == pytest.approx(2e-3, rel=0.08)


@pytest.mark.parametrize("missing", [1, 399, 400])
def test_a_flux_with_missing_bins_has_no_loss(missing):
    result = evaluation_loss(np.where(np.arange(400) < missing, np.nan, SHAPE), REFERENCE)
    assert np.isnan(result.loss)
    assert (result.bins_compared, result.bins_missing) == (400 - missing, missing)
    assert f"missing in {missing} of 400" in result.warnings[0]
    assert result.scale == pytest.approx(1 if missing < 400 else np.nan, rel=0.5, nan_ok=True)


@pytest.mark.parametrize("zeros", [1, 400])
def test_zero_flux_under_photons_has_no_loss(zeros):
    result = evaluation_loss(np.where(np.arange(400) < zeros, 0, SHAPE), REFERENCE)
    assert np.isnan([result.loss, result.deviance_per_bin]).all()
    assert f"zero in {zeros} bins" in result.warnings[0]


def test_a_reference_with_deadtime_bias_gets_a_warning():
    truth, (bright,) = wall(100e6, 10_000, [3])
    assert "attenuate" in evaluation_loss(truth, bright).warnings[0]


@pytest.mark.parametrize(
    ("flux", "reference", "grid", "cause"),
    [
        (SHAPE[:-1], REFERENCE, None, "same window"),
        (SHAPE, REFERENCE, dataclasses.replace(REFERENCE.grid, start_s=1e-9), "same window"),
        (SHAPE, REFERENCE, dataclasses.replace(REFERENCE.grid, bin_s=2e-9), "same window"),
        (-SHAPE, REFERENCE, None, "negative"),
        (SHAPE * np.inf, REFERENCE, None, "infinite"),
        (SHAPE, by_hand(np.zeros((1, 400)), [10]), None, "no photons"),
    ],
)
def test_what_cannot_be_compared_is_refused(flux, reference, grid, cause):
    with pytest.raises(InputError, match=cause):
        evaluation_loss(flux, reference, grid)
