import dataclasses

import numpy as np
import pytest

from processing import Basis, FitOptions, InputError, Model, fit_profile, range_corrected
from processing.background import measure_background
from processing.profiles import METRES_PER_SECOND_OF_DELAY, Grid, Histogram

PERIOD = Grid(0.0, 70e-6 / 48, 48)
KM = PERIOD.range_m / 1e3


def counted(flux_hz, seed=0, shots=10_000, grid=PERIOD, live=1.0):
    """What an ideal detector counts, live for the share `live` of each bin."""
    live_shots = np.broadcast_to(shots * np.asarray(live), (1, grid.bins)).astype(np.float32)
    counts = np.random.default_rng(seed).poisson(flux_hz * live_shots * grid.bin_s)
    return Histogram(grid, 0.0, np.array([shots]), counts, live_shots, np.zeros(grid.bins))


def many(flux_hz, repeats=200, **how):
    return [measure_background(counted(flux_hz, seed, **how)) for seed in range(repeats)]


def held(found, truth_hz):
    return np.mean([each.lower_hz <= truth_hz <= each.upper_hz for each in found])


SIGNALS = {
    "none": 0 * KM,
    "ends at 6 km": 1.5e6 / KM**2 * (KM < 6),
    "fades": 1e6 / KM**2 * np.exp(-KM),
    "cirrus at the end": 1e6 * np.exp(-3 * KM) + 2e5 * (KM > 9),
    "a wide plateau": 5e6 * (KM > 4),
}


@pytest.mark.parametrize("shots", [1000, 1_000_000])
@pytest.mark.parametrize("signal", SIGNALS)
def test_the_background_comes_from_where_the_signal_is_not(signal, shots):
    found = many(1e4 + SIGNALS[signal], shots=shots)
    assert np.mean([each.hz for each in found]) == pytest.approx(1e4, rel=0.03)
    assert held(found, 1e4) > 0.92
    assert np.median([each.upper_hz - each.lower_hz for each in found]) < 3e5 / np.sqrt(shots)
    assert sum(each.warning is not None for each in found) <= 1


@pytest.mark.parametrize("shots", [100, 1000, 10_000, 1_000_000])
def test_signal_that_fills_the_period_shows_in_the_interval_and_once_plain_in_a_warning(shots):
    found = many(1e4 + 2e6 / KM**2, shots=shots)
    assert held(found, 1e4) > 0.92
    if shots == 1_000_000:
        assert all("no stretch of the period is flat" in each.warning for each in found)


def test_a_few_stretches_before_the_shot_are_enough():
    grid = Grid(-4e-6, 1e-6, 100)
    flux_hz = 1e5 + np.where(grid.delay_s > 0, 1e-2 / grid.delay_s**2, 0)
    found = many(flux_hz, grid=grid)
    assert 0.92 < held(found, 1e5) < 0.99
    assert not any(each.warning for each in found)


@pytest.mark.parametrize("gate_km", [(0.5, 9.4), (0.5, 20), (0, 6)])
def test_a_gate_is_kept_to_if_given_and_suspected_if_not(gate_km):
    is_open = np.clip((KM - gate_km[0]) / 0.22, 0, 1) * np.clip((gate_km[1] - KM) / 0.22, 0, 1)
    flux_hz = 2e6 + 7e6 * np.exp(-3 * KM)
    given = measure_background(counted(flux_hz, live=is_open))
    assert (given.hz, given.warning) == (pytest.approx(2e6, rel=0.01), None)
    suspected = measure_background(counted(flux_hz * is_open))
    assert "--gate" in suspected.warning
    assert (suspected.hz, suspected.lower_hz) == (pytest.approx(2e6, rel=0.01), 0)


def test_darkness_behind_a_cloud_is_no_gate_and_no_live_time_is_no_background():
    night = measure_background(counted((4e5 / KM**2 + 1e7 * (KM > 3)) * (KM < 3.5)))
    assert (night.hz, night.lower_hz, night.warning) == (0, 0, None)
    assert measure_background(counted(1e4 + 0 * KM, live=0.0)) is None


def clear_air():
    grid = Grid(0.0, 100e-9, 200)
    window = counted(1e4 + 1.5e12 / grid.range_m.clip(200) ** 2, grid=grid, shots=100_000)
    period = counted(1e4 + SIGNALS["ends at 6 km"], shots=100_000)
    return dataclasses.replace(window, background=period)


@pytest.mark.parametrize("basis", [Basis.SPLINE, Basis.BINS])
@pytest.mark.parametrize("range_m", [None, (7000, 10_000)])
def test_clear_air_that_fills_the_window_keeps_its_signal(basis, range_m):
    histogram = clear_air()
    fit = fit_profile(histogram, FitOptions(basis=basis))
    signal = range_corrected(fit, histogram, 0.0, range_m)
    assert signal.background_hz == pytest.approx(1e4, rel=0.03)
    assert signal.value[150:].mean() == pytest.approx(1.5e12, rel=0.01)


def test_a_range_outside_the_window_is_the_one_used_and_must_lie_in_the_period():
    histogram = clear_air()
    fit = fit_profile(histogram)
    edges_m = np.array([20, 21]) * PERIOD.bin_s * METRES_PER_SECOND_OF_DELAY
    signal = range_corrected(fit, histogram, 50.0, tuple(edges_m + 50))
    assert signal.background_hz == pytest.approx(1e4 + SIGNALS["ends at 6 km"][20], rel=0.03)
    with pytest.raises(InputError, match=r"48 equal stretches from 0 to 10492\.7 m"):
        range_corrected(fit, histogram, 0.0, (11_000, 12_000))


def test_the_poisson_baseline_subtracts_the_rate_that_it_counts():
    live = 1 / (1 + 1e7 * 30e-9)
    window = counted(1e7, grid=Grid(0.0, 100e-9, 50), live=live)
    histogram = dataclasses.replace(window, deadtime_s=30e-9, background=counted(1e7, live=live))
    fit = fit_profile(histogram, FitOptions(Model.POISSON))
    assert fit.background_hz == pytest.approx(fit.flux_hz.mean(), rel=0.01)
