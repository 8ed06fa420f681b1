"""Fits of counts without tags, against detectors that are simulated photon by photon."""

import numpy as np
import pytest

from processing import Basis, FitOptions, Grid, Quality, fit_profile, histogram_from_counts
from processing.counter import Counter
from processing.errors import InputError
from processing.pooling import Pool
from processing.scaler import counted_histogram

BY_BIN = FitOptions(basis=Basis.BINS)
SENSITIVE = Quality.DEADTIME_SENSITIVE
TABLE = ((0.0, 1.0), (5e6, 1.2), (10e6, 1.55), (20e6, 3.4))


def detect(flux_hz, bin_s, shots, deadtime_s, rng, paralyzable=False):
    """The counts of a detector that starts each shot live."""
    expected = np.concatenate([[0], np.cumsum(flux_hz * bin_s)])
    edges_s = np.arange(expected.size) * bin_s
    counts, due, blind_until = np.zeros(len(flux_hz), int), np.zeros(shots), np.zeros(shots)
    while (due := due + rng.exponential(size=shots)).min() < expected[-1]:
        time_s = np.interp(due, expected, edges_s)
        seen = (due < expected[-1]) & (time_s >= blind_until)
        counts += np.histogram(time_s[seen], edges_s)[0]
        blind_until = np.where(seen | paralyzable, time_s + deadtime_s, blind_until)
    return counts


def fitted(counts, bin_s, shots, deadtime_s, **known):
    grid = Grid(0, bin_s, len(counts))
    return fit_profile(histogram_from_counts(counts, grid, shots, deadtime_s, **known), BY_BIN)


def covers(fit, flux_hz):
    return (fit.lower_hz <= flux_hz) & ~(fit.upper_hz < flux_hz)


@pytest.mark.parametrize("paralyzable", [False, True])
@pytest.mark.parametrize("stated_s", [4.4e-9, 5e-9, 5.6e-9])
def test_unflagged_bins_are_right_whatever_the_detector_and_with_a_wrong_deadtime(
    paralyzable, stated_s
):
    flux_hz = np.geomspace(400e6, 1e6, 150)
    counts = detect(flux_hz, 50e-9, 4000, 5e-9, np.random.default_rng(1), paralyzable)
    fit = fitted(counts, 50e-9, 4000, stated_s)
    good = fit.flags == 0
    assert good[flux_hz < 50e6].all()
    assert (fit.flags[flux_hz > 120e6] & SENSITIVE).all()
    # Wholly paralyzable, and with τ stated too short, the truth lies at the doubt's very edge.
    least = 0.85 if paralyzable and stated_s < 5e-9 else 0.92
    assert covers(fit, flux_hz)[good].mean() > least
    assert np.abs(fit.flux_hz / flux_hz - 1)[good & (flux_hz > 20e6)].max() < 0.15


def test_the_interval_is_neither_wide_nor_narrow_for_counts_that_scatter_less_than_poissons():
    flux_hz = np.full(1500, 25e6)
    counts = detect(flux_hz, 50e-9, 300, 10e-9, np.random.default_rng(2))
    assert counts.var() < 0.75 * counts.mean()
    fit = fitted(counts, 50e-9, 300, 10e-9, deadtime_uncertainty_s=0)
    assert 0.935 < covers(fit, flux_hz).mean() < 0.975


def test_the_deadtimes_uncertainty_moves_the_bounds_as_mullers_formula_does():
    fit = fitted([10**9] * 3, 50e-9, 10**9, 5e-9, deadtime_uncertainty_s=1e-9)
    assert fit.lower_hz[1] == pytest.approx(20e6 / (1 - 20e6 * (5 - 1.96) * 1e-9), rel=1e-4)
    assert fit.upper_hz[1] == pytest.approx(
        20e6 / (1 - 20e6 * (5 + 1.96) * 1e-9), rel=0.015
    )  # And the model


def test_deadtime_that_spills_over_a_wide_bins_edge_is_charged_to_the_next():
    flux_hz = np.repeat([0.1e6, 12e6, 1e6], 4)
    counts = detect(flux_hz, 100e-9, 200_000, 35e-9, np.random.default_rng(3))
    fit = fitted(counts, 100e-9, 200_000, 35e-9)
    np.testing.assert_allclose(fit.flux_hz[4:], flux_hz[4:], rtol=0.02)
    muller_hz = counts / (200_000 * 100e-9 - counts * 35e-9)
    assert muller_hz[4] > 1.04 * flux_hz[4]


def test_a_pulse_within_one_deadtime_hangs_on_neither_deadtime_nor_model():
    flux_hz = np.concatenate([np.zeros(20), np.full(30, 600e6), np.full(20, 10e6)])
    counts = detect(flux_hz, 0.1e-9, 100_000, 25e-9, np.random.default_rng(4), paralyzable=True)
    fit = fitted(counts, 0.1e-9, 100_000, 25e-9)
    assert not fit.flags.any()
    assert covers(fit, flux_hz).mean() > 0.9


def test_a_cloud_that_is_there_for_some_shots_and_a_bird_are_flagged():
    rng, clear_hz = np.random.default_rng(5), np.full(200, 5e6)
    cloud_hz, bird_hz = clear_hz.copy(), clear_hz.copy()
    cloud_hz[50:60], bird_hz[150] = 150e6, 3e9
    parts = ((clear_hz, 380), (cloud_hz, 200), (bird_hz, 20))
    counts = sum(detect(flux_hz, 50e-9, shots, 5e-9, rng) for flux_hz, shots in parts)
    fit = fitted(counts, 50e-9, 600, 5e-9)
    assert np.flatnonzero(fit.flags).tolist() == [*range(50, 60), 150]


def test_an_impossible_bin_is_flagged_and_the_rest_fitted():
    fit = fitted([300, 300, 300, 11_000, 300, 300, 300], 50e-9, 1000, 5e-9)
    assert (fit.flags & Quality.NON_PHYSICAL > 0).tolist() == [False] * 3 + [True] + [False] * 3
    assert np.isnan([fit.flux_hz[3], fit.upper_hz[3]]).all()
    assert not fit.flags[[0, 1, 2, 5, 6]].any()
    assert fit.flux_hz[0] == pytest.approx(6e6 / 0.97)


def test_a_table_gives_its_factors_and_nothing_beyond_its_end():
    rates_hz = np.repeat([2.5e6, 10e6, 21e6], 3)
    histogram = counted_histogram(rates_hz / 10, Grid(0, 1e-7, 9), 10**6, Counter.tabled(TABLE))
    fit = fit_profile(histogram, BY_BIN)
    np.testing.assert_allclose(fit.flux_hz[:6], np.repeat([2.75e6, 15.5e6], 3), rtol=1e-6)
    assert fit.flags.tolist() == [0] * 6 + [SENSITIVE] * 3
    assert np.isnan(fit.upper_hz[6:]).all()
    assert histogram.deadtime_s == pytest.approx(35.3e-9, rel=0.01)


@pytest.mark.parametrize(
    "table",
    [TABLE[::-1], tuple((rate / 1e3, factor) for rate, factor in TABLE), ((1e6, 0.9), (5e6, 0.5))],
    ids=["falling", "MHz read as kHz", "divisors"],
)
def test_tables_that_are_no_detectors(table):
    with pytest.raises(InputError, match="deadtime table"):
        Counter.tabled(table)


def test_pooling_gives_the_mean_flux_of_unlike_accumulations_and_bins():
    rng, grid = np.random.default_rng(6), Grid(0, 50e-9, 1200)
    pool = Pool(Grid(100e-9, 100e-9, 599), 5e-9)
    for flux_hz, shots in ((2e6, 300), (60e6, 100)):
        counts = detect(np.full(grid.bins, flux_hz), grid.bin_s, shots, 5e-9, rng)
        pool.add(counted_histogram(counts, grid, shots, Counter(5e-9, 0)))
    fit = fit_profile(pool.histogram(), BY_BIN)
    assert fit.flux_hz.mean() == pytest.approx(16.5e6, rel=0.005)  # Summed first: 15 % less
    assert 0.93 < covers(fit, 16.5e6).mean() < 0.98
