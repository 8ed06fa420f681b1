import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import minimize

from processing.fitting import fit_profile
from processing.fitting.chebyshev.newton import root_variance
from processing.fitting.chebyshev.orders import Ladder, chebyshev_table
from processing.fitting.likelihood import observe
from processing.profiles import Basis, FitOptions, Model, Quality
from tests.processing.fitting.histograms import error, holds, poisson, wall
from tests.support import ROOT

CHEBYSHEV = FitOptions(basis=Basis.CHEBYSHEV)
X = (np.arange(240) + 0.5) / 120 - 1


def bump(centre, sigma, x=X):
    return np.exp(-0.5 * ((x - centre) / sigma) ** 2)


def ladder_for(flux, photons, seed, order):
    e = np.linspace(1.0, 0.3, len(flux))
    y = np.random.default_rng(seed).poisson(flux * e * photons / (flux @ e)).astype(float)
    ladder = Ladder(y, e * y.sum() / e.sum())
    ladder.climb(chebyshev_table(len(y), order), order)
    return ladder


@pytest.mark.parametrize(
    ("flux", "photons", "order"),
    [
        (bump(0.1, 0.17), 200, 2),
        (bump(0.1, 0.17) + 1e-4, 1e6, 4),
        (bump(-0.4, 0.1) + 0.5, 1e4, 2),
        (bump(-0.2, 0.12) + 0.6 * bump(0.3, 0.15), 1e4, 6),
        (np.exp(-3 * X) + 0.2, 1e5, 1),
    ],
)
def test_scipy_finds_no_better_optimum(flux, photons, order):
    ladder = ladder_for(flux, photons, 1, order)
    basis, ours = chebvander(X, order), ladder.fits[order]

    def loss(point):
        signal = np.exp(np.clip(basis @ point[:-1], -80, 80))
        fitted = signal + point[-1]
        residual = ladder.e - ladder.y / fitted
        gradient = np.append((residual * signal) @ basis, residual.sum())
        return fitted @ ladder.e - ladder.y @ np.log(fitted), gradient

    assert ours.converged
    assert ours.parameters[-1] >= 0
    assert ours.loss == pytest.approx(loss(ours.parameters)[0], rel=1e-10)
    bounds = [(None, None)] * (order + 1) + [(0, None)]
    for start in (ours.parameters, np.zeros(order + 2), np.full(order + 2, 0.1)):
        theirs = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-14)
        assert ours.loss <= theirs.fun + 0.01


def test_variance_is_the_delta_method_on_the_fisher_information():
    ladder = ladder_for(bump(0.1, 0.3) + 0.1, 1e4, 2, 4)
    fit, variance = ladder.fits[4], np.empty(240)
    root_variance(chebyshev_table(240, 4), ladder.e, fit.parameters, fit.signal, 0.0, variance)
    jacobian = np.column_stack([chebvander(X, 4) * fit.signal[:, None], np.ones(240)])
    covariance = np.linalg.inv(jacobian.T * (ladder.e / fit.flux) @ jacobian)
    expected = np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian) / (4 * fit.flux)
    np.testing.assert_allclose(variance, expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_background_does_not_swallow_a_second_peak(seed):
    truth = bump(-0.2, 0.12) + 0.6 * bump(0.3, 0.15)
    ladder = ladder_for(truth, 40, seed, 5)
    basis = chebvander(X, 5)
    without_background = minimize(
        lambda c: np.exp(np.minimum(basis @ c, 50)) @ ladder.e - ladder.y @ basis @ c, np.zeros(6)
    )
    assert ladder.fits[5].loss <= without_background.fun + 0.01


def test_a_thin_peak_is_found_on_a_bright_background():
    truth = 1e6 * (1 + 5 * bump(0.63, 0.002, np.linspace(-1, 1, 4000)))
    fit = fit_profile(poisson(truth, 50_000, 3), CHEBYSHEV)
    assert fit.flux_hz.max() == pytest.approx(truth.max(), rel=0.1)
    assert fit.background_hz == pytest.approx(1e6, rel=0.01)


@pytest.mark.parametrize("peak_hz", [100e6, 1e9, 5e9])
def test_a_million_shots_give_the_truth_and_poisson_a_low_early_peak(peak_hz):
    truth, histograms = wall(peak_hz, 1_000_000, range(300, 303))
    assert np.median([error(fit_profile(each, CHEBYSHEV), truth) for each in histograms]) <= 0.003
    biased = fit_profile(histograms[0], FitOptions(Model.POISSON, Basis.CHEBYSHEV)).flux_hz
    assert biased.max() < 0.95 * truth.max()
    assert biased @ X / biased.sum() < truth @ X / truth.sum() - 0.004


@pytest.mark.parametrize("peak_hz", [600e6, 2.5e9])
def test_error_and_coverage_at_250_shots(peak_hz):
    truth, histograms = wall(peak_hz, 250, range(400, 700), centre_s=30.9e-9)
    fits = [fit_profile(each, CHEBYSHEV) for each in histograms]
    signal = truth > 0.05 * truth.max()
    assert np.nanmedian([error(fit, truth) for fit in fits]) <= 0.05
    assert 0.90 <= np.mean([holds(fit, truth)[signal] for fit in fits]) <= 0.98


@pytest.mark.parametrize("parts", [1, 2])
def test_coverage_on_a_shape_that_no_order_holds_exactly(parts):
    truth = 1e7 / (1 + (X / 0.4) ** 2) ** 2
    fits = [fit_profile(poisson(truth, 10_000, seed, parts), CHEBYSHEV) for seed in range(150)]
    assert 0.90 <= np.mean([holds(fit, truth)[truth > 5e5] for fit in fits]) <= 0.98


def test_the_interval_includes_the_bias_of_too_low_a_limit():
    truth = 1e7 * np.exp(-((X / 0.4) ** 2) + 1.5 * X**3)
    options = dataclasses.replace(CHEBYSHEV, max_order=2)
    fits = [fit_profile(poisson(truth, 10_000, seed), options) for seed in range(40)]
    assert {fit.complexity for fit in fits} == {2}
    assert np.mean([holds(fit, truth) for fit in fits]) > 0.9


def test_one_part_chooses_its_order_without_holdout():
    truth = 1e7 * np.exp(2 * X**3 - X**2)
    fits = [fit_profile(poisson(truth, 10_000, seed, parts=1), CHEBYSHEV) for seed in range(20)]
    assert np.median([fit.complexity for fit in fits]) == 3
    assert all(np.isnan(fit.validation_loss) for fit in fits)


def test_without_refit_the_flux_is_the_even_shots_own():
    _, (histogram,) = wall(1e9, 20_000, [5])
    half = fit_profile(histogram, dataclasses.replace(CHEBYSHEV, refit=False))
    whole = fit_profile(histogram, CHEBYSHEV)
    cells = observe(histogram, Model.DEADTIME)
    flux, counts, live_s = half.flux_hz.astype(float), cells.counts, cells.live_s
    # At an optimum the fit expects as many photons as it was given.
    assert flux @ live_s[0] == pytest.approx(counts[0].sum(), rel=1e-4)
    assert whole.flux_hz @ live_s.sum(axis=0) == pytest.approx(counts.sum(), rel=1e-4)
    assert half.validation_loss == pytest.approx(flux @ live_s[1] - counts[1] @ np.log(flux))
    assert whole.loss < half.loss


def test_a_fit_that_collapses_to_a_constant_says_so():
    truth, histograms = wall(8e6, 250, range(100))
    fits = [fit_profile(each, CHEBYSHEV) for each in histograms]
    constants = [fit for fit in fits if fit.complexity == 0]
    assert len(constants) >= 20
    assert np.mean([holds(fit, truth).all() for fit in constants]) >= 0.95
    assert all((fit.flags & Quality.UNCONSTRAINED).all() for fit in constants)


def test_a_cloud_is_too_much_for_a_polynomial_and_is_flagged():
    x = np.linspace(0, 1, 600)
    truth = 1e7 * np.exp(-8 * x) + 2e8 * (x > 0.5) * np.exp(-60 * np.abs(x - 0.5)) + 1e4
    fit = fit_profile(poisson(truth, 100_000, 1), CHEBYSHEV)
    assert fit.goodness_of_fit > 5
    assert (fit.flags & Quality.MISFIT).all()
    assert holds(fit, truth).mean() > 0.9


def test_the_result_does_not_depend_on_the_process_or_its_threads():
    script = (
        "import hashlib, pickle, dataclasses, numpy as np\n"
        "from processing.fitting import fit_profile\n"
        "from processing.profiles import *\n"
        "from tests.processing.fitting.histograms import poisson\n"
        "histogram = poisson(1e7 / (1 + np.linspace(-3, 2, 12_000) ** 2), 200, 1)\n"
        "fits = [dataclasses.astuple(fit_profile(histogram, FitOptions(basis=b))) for b in Basis]\n"
        "print(hashlib.sha256(pickle.dumps(fits)).hexdigest())"
    )
    digests = {
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=ROOT,
            env={**os.environ, "OPENBLAS_NUM_THREADS": threads, "OMP_NUM_THREADS": threads},
        )
        for threads in ("1", "2")
    }
    assert len(digests) == 1
