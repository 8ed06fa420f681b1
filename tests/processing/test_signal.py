import dataclasses

import numpy as np
import pytest
from scipy import stats

from processing.errors import InputError
from processing.profiles import METRES_PER_SECOND_OF_DELAY, Fit, Grid, Histogram
from processing.signal import range_corrected

GRID = Grid(0.0, 10 / METRES_PER_SECOND_OF_DELAY, 6)  # Centres at 5, 15, ... 55 m


def profile(flux_hz, half_width_hz, background_hz=np.nan):
    """A profile with one second of live time in each bin."""
    flux, flags = np.array(flux_hz, np.float32), np.zeros(6, np.uint16)
    live = np.where(np.isnan(flux), 0, 1 / GRID.bin_s).astype(np.float32)[None]
    counts = np.nan_to_num(flux).astype(np.int64)[None]
    fit = Fit(flux, flux - half_width_hz, flux + half_width_hz, flags, background_hz, 6, 0, 0, 1)
    return fit, Histogram(GRID, 0.0, np.array([10**8]), counts, live, flags)


def test_the_signal_is_net_flux_times_range_squared():
    signal = range_corrected(*profile([9, 500, 300, np.nan, 90, 110], 7), -10.0, (20, 50))
    assert signal.range_m == pytest.approx([-5, 5, 15, 25, 35, 45])
    assert signal.background_hz == pytest.approx(100)
    expected = [np.nan, 400 * 25, 200 * 225, np.nan, -10 * 1225, 10 * 2025]
    assert signal.value == pytest.approx(expected, nan_ok=True)
    low, high = stats.chi2.ppf([0.025, 0.975], [400, 402]) / 4
    assert signal.lower[1] / 25 == pytest.approx(400 - np.hypot(7, high - 100), abs=0.01)
    assert signal.upper[1] / 25 == pytest.approx(400 + np.hypot(7, 100 - low), abs=0.01)


def test_the_interval_holds_the_truth_where_the_background_is_the_main_doubt():
    held = 0
    for count in np.random.default_rng(0).poisson(400, 600):
        signal = range_corrected(*profile([1000, 0, 0, 0, 0, count], 1), 0.0, (50, 60))
        held += signal.lower[0] <= 600 * 25 <= signal.upper[0]
    assert 0.93 < held / 600 < 0.98


def test_the_default_is_the_fits_own_background_or_none():
    fit, histogram = profile([900, 500, 300, 200, 110, 100], 6, background_hz=98)
    signal = range_corrected(fit, histogram)
    assert signal.value[0] == pytest.approx(802 * 25)
    assert signal.lower[0] == pytest.approx((802 - np.hypot(6, 8)) * 25)
    signal = range_corrected(dataclasses.replace(fit, background_hz=np.nan), histogram)
    assert (signal.background_hz, signal.value[0]) == pytest.approx((0, 900 * 25))


def test_a_background_range_needs_bins_and_gives_nothing_if_they_are_missing():
    fit, histogram = profile([9, 8, 7, 6, 0, np.nan], 1)
    for outside in [(100, 200), (6, 14)]:
        with pytest.raises(InputError, match="holds no bins") as error:
            range_corrected(fit, histogram, 0.0, outside)
        assert error.value.field == "background_range_m"
    assert np.isnan(range_corrected(fit, histogram, 0.0, (50, 60)).value).all()
    assert range_corrected(fit, histogram, 0.0, (40, 60)).background_hz == 0
