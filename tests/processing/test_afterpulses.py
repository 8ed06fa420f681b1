import dataclasses

import numpy as np
import pytest

from processing.afterpulses import remove_afterpulses
from processing.calibration import Calibration, Calibrator
from processing.errors import InputError
from processing.fitting import fit_profile
from processing.histogram import Histogrammer
from processing.profiles import Basis, FitOptions, Grid, Quality
from processing.simulation import Light, Scene, make_scene, simulate_histogram, simulate_records

BINS = FitOptions(basis=Basis.BINS)


def exact(scene, doubt=0.0):
    """The calibration that a simulated detector really has."""
    waits = np.arange(101) / 10
    shares = -scene.afterpulse_probability * np.diff(np.exp(-waits))
    return Calibration(
        scene.deadtime_s[0],
        0.0,
        scene.afterpulse_probability,
        afterpulse_edges_s=tuple(scene.deadtime_s[0] + waits * scene.afterpulse_decay_s),
        afterpulse_shares=tuple(shares),
        afterpulse_share_uncertainties=tuple(doubt * shares),
    )


def pulse(peak_hz, **fields):
    light = Light.from_table([300e-9, 400e-9], [peak_hz])
    return Scene(light, (0, 1.5e-6), 5e-9, afterpulse_probability=0.05, **fields)


def test_the_false_signal_behind_a_dense_cloud_falls_fivefold():
    dark = dataclasses.replace(pulse(0, background_hz=3e4), afterpulse_probability=0.01)
    calibrator = Calibrator(dark.format, 0)
    for records in simulate_records(dark, 150_000, 1):
        calibrator.feed(records)
    scene = make_scene(
        "cloud", motion=0, extinction_per_m=0.2, deadtime_s=[25e-9], afterpulse_probability=0.01
    )
    histogram = simulate_histogram(scene, 100_000, 2, Grid(9e-6, 3e-9, 1200))
    fit = fit_profile(histogram)
    behind = (histogram.grid.range_m > 1625) & (histogram.grid.range_m < 1700)
    truth = scene.truth(histogram.grid)[behind]
    before = np.mean(fit.flux_hz[behind] - truth)
    after = np.mean(remove_afterpulses(fit, histogram, calibrator.result()).flux_hz[behind] - truth)
    assert before > 2 * truth.mean()
    assert abs(after) < before / 5


@pytest.mark.parametrize("bin_s", [5e-9, 300e-9])
def test_steady_light_comes_back_to_its_flux(bin_s):
    scene = pulse(0, background_hz=2e6)
    histogram = simulate_histogram(scene, 5000, 3, Grid(0, bin_s, round(60e-6 / bin_s)))
    fit = fit_profile(histogram, BINS)
    assert fit.flux_hz.mean() == pytest.approx(2e6 / 0.95, rel=0.01)
    clean = remove_afterpulses(fit, histogram, exact(scene))
    assert clean.flux_hz.mean() == pytest.approx(2e6, rel=0.006)
    assert not np.any(clean.flags & Quality.SHADOWED)


def test_afterpulses_that_the_holdoff_removed_are_not_removed_again():
    scene = pulse(0, background_hz=5e5, afterpulse_decay_s=20e-9)
    histogrammer = Histogrammer(
        scene.format, Grid(0, 3e-7, 200), channel=0, deadtime_s=25e-9, holdoff_s=45e-9
    )
    for records in simulate_records(scene, 10_000, 7):
        list(histogrammer.feed(records))
    histogram = next(histogrammer.finish()).histogram
    fit = fit_profile(histogram, BINS)
    assert fit.flux_hz.mean() == pytest.approx(5e5 * (1 + 0.05 / np.e), rel=0.006)
    clean = remove_afterpulses(fit, histogram, exact(scene))
    assert clean.flux_hz.mean() == pytest.approx(5e5, rel=0.006)


def test_the_interval_holds_the_truth_and_widens_with_the_calibrations_doubt():
    scene = pulse(2e8, background_hz=5e4)
    histogram = simulate_histogram(scene, 200_000, 4)
    fit, truth = fit_profile(histogram, BINS), scene.truth(scene.grid)
    sure, unsure = (remove_afterpulses(fit, histogram, exact(scene, d)) for d in (0, 0.1))
    assert np.mean((fit.lower_hz <= truth) & (truth <= fit.upper_hz)) < 0.7
    assert 0.9 < np.mean((sure.lower_hz <= truth) & (truth <= sure.upper_hz)) < 0.995
    tail = slice(90, 100)
    assert np.all((unsure.upper_hz - unsure.lower_hz > 2 * (sure.upper_hz - sure.lower_hz))[tail])


def test_afterpulses_from_before_the_window_are_flagged_and_within_the_interval():
    scene = pulse(2e8, background_hz=5e4)
    histogram = simulate_histogram(scene, 100_000, 5, Grid(450e-9, 10e-9, 150))
    clean = remove_afterpulses(fit_profile(histogram, BINS), histogram, exact(scene))
    shadowed = clean.flags & Quality.SHADOWED > 0
    assert np.all(clean.flux_hz[:10] > 2e5)
    assert shadowed[:30].all()
    assert not shadowed[100:].any()
    assert np.all(clean.lower_hz[:30] < 5e4)


def test_missing_bins_stay_missing_and_negative_ones_are_flagged():
    scene = dataclasses.replace(pulse(1e11), bin_s=1e-9)
    histogram = simulate_histogram(scene, 50, 6)
    fit = fit_profile(histogram, BINS)
    clean = remove_afterpulses(fit, histogram, exact(scene))
    assert np.isnan(fit.flux_hz).any()
    assert np.array_equal(np.isnan(clean.flux_hz), np.isnan(fit.flux_hz))
    assert np.any(clean.flux_hz < 0)
    assert np.all(clean.flags[clean.flux_hz < 0] & Quality.UNCONSTRAINED)
    with pytest.raises(InputError) as error:
        remove_afterpulses(fit, histogram, Calibration(25e-9, 1e-11))
    assert error.value.field == "calibration_id"
