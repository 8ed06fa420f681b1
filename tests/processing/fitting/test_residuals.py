import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processing.fitting import fit_profile
from processing.fitting.residuals import goodness_of_fit, misfit_bins
from processing.fitting.runs import run_sums
from processing.profiles import Basis, FitOptions
from tests.processing.fitting.histograms import wall


@given(st.lists(st.integers(0, 100), min_size=1, max_size=140))
def test_run_sums_equal_plain_slices(values):
    a = np.array(values, dtype=float)
    first, width, sums, squares = run_sums(a, a**2)
    runs = [a[start : start + length] for start, length in zip(first, width, strict=True)]
    assert list(sums) == [run.sum() for run in runs]
    assert list(squares) == [run @ run for run in runs]
    assert list(sums[: len(a)]) == values
    assert max(map(len, runs)) == len(a)


def test_goodness_is_pearsons_when_counts_are_plenty():
    counts, expected = np.array([90.0, 210, 330, 380]), np.array([100.0, 200, 300, 400])
    assert goodness_of_fit(counts, expected, 1) == pytest.approx((1 + 0.5 + 3 + 1) / 3)
    assert np.isnan(goodness_of_fit(counts, expected, 4))


@pytest.mark.parametrize("per_bin", [0.01, 0.3, 1000])
def test_goodness_tells_shot_noise_from_a_wrong_shape_at_any_density(per_bin):
    rng, flat = np.random.default_rng(1), np.full(5000, float(per_bin))
    draws = rng.poisson(flat, (200, 5000)).astype(float)
    assert np.mean([goodness_of_fit(y, flat, 0) for y in draws]) == pytest.approx(1, abs=0.1)
    assert sum(misfit_bins(y, flat, 0).any() for y in draws) <= 3
    lumped = rng.poisson(np.where(np.arange(5000) < 1000, 5 * flat, 0)).astype(float)
    assert goodness_of_fit(lumped, flat, 0) > 4
    assert misfit_bins(lumped, flat, 0)[:1000].mean() > 0.4


@pytest.mark.parametrize("basis", [Basis.CHEBYSHEV, Basis.SPLINE])
@pytest.mark.parametrize(("peak_hz", "shots"), [(100e6, 250), (5e9, 250), (1e9, 20_000)])
def test_goodness_is_about_one_under_deadtime(basis, peak_hz, shots):
    _, histograms = wall(peak_hz, shots, range(40))
    values = [fit_profile(each, FitOptions(basis=basis)).goodness_of_fit for each in histograms]
    assert np.mean(values) == pytest.approx(1, abs=0.2)


def test_a_missed_spike_marks_only_itself():
    expected = np.full(1000, 50.0)
    counts = np.random.default_rng(2).poisson(expected).astype(float)
    counts[321] = 50_000
    assert list(np.flatnonzero(misfit_bins(counts, expected, 0))) == [321]


def test_a_small_bias_over_many_bins_is_marked_where_it_is():
    expected = np.full(4096, 4.0)
    truth = expected.copy()
    truth[1024:1280] *= 1.25
    marked = misfit_bins(np.random.default_rng(3).poisson(truth).astype(float), expected, 0)
    assert marked[1024:1280].any()
    assert not marked[:768].any()
    assert not marked[1536:].any()


def test_scatter_well_beyond_shot_noise_marks_every_bin():
    expected = np.full(200, 1e4)
    assert misfit_bins(expected + 170 * (-1) ** np.arange(200), expected, 0).all()


def test_thousands_of_bins_do_not_hide_a_broad_error():
    expected = np.full(50_000, 5.0)
    counts = np.random.default_rng(4).poisson(expected * np.linspace(0.9, 1.1, 50_000))
    # 400 pools of 625 photons, whose relative error has a mean square of 0.01/3
    value = goodness_of_fit(counts.astype(float), expected, 1)
    assert value == pytest.approx(1 + 625 * 0.01 / 3, rel=0.15)
