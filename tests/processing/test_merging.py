from dataclasses import replace

import numpy as np
import pytest

from processing.errors import InputError
from processing.fitting import fit_profile
from processing.histogram import Histogrammer
from processing.merging import Gain, fit_merged, measure_gain
from processing.merging.gain import fit_line
from processing.profiles import Grid, Histogram
from processing.scaler import histogram_from_counts
from processing.simulation import make_scene, simulate_records

GRID = Grid(0, 3e-9, 4500)


def both_channels(scene, shots, seed=31):
    records = np.concatenate(list(simulate_records(scene, shots, seed)))
    pair = []
    for channel, deadtime_s in enumerate(scene.deadtime_s):
        histogrammer = Histogrammer(scene.format, GRID, channel=channel, deadtime_s=deadtime_s)
        (stretch,) = *histogrammer.feed(records), *histogrammer.finish()
        pair.append(stretch.histogram)
    return pair


def poisson(flux_hz, seed, shots=5000):
    """A counter with no deadtime."""
    grid = Grid(0, 20e-9, flux_hz.size)
    counts = np.random.default_rng(seed).poisson(flux_hz * grid.bin_s * shots, (2, grid.bins))
    live_shots = np.full(counts.shape, shots, np.float32)
    return Histogram(grid, 0.0, np.array([shots, shots]), counts, live_shots, np.zeros(grid.bins))


def covers(fit, truth):
    return (fit.lower_hz <= truth) & (truth <= fit.upper_hz)


@pytest.fixture(scope="module")
def blinded():
    scene = make_scene("cloud", peak_hz=2e9, gains=(1, 0.03), motion=0)
    truth = scene.truth(GRID)
    return both_channels(scene, 4000), truth, truth > 2e8


@pytest.mark.parametrize("swapped", [False, True])
def test_a_cloud_that_blinds_one_detector_is_measured_by_both(blinded, swapped):
    pair, truth, cloud = blinded
    fit = fit_merged(*pair[:: -1 if swapped else 1])
    truth = truth * (0.03 if swapped else 1)
    assert fit.flux_hz[cloud].sum() == pytest.approx(truth[cloud].sum(), rel=0.03)
    assert fit.flux_hz[~cloud].sum() == pytest.approx(truth[~cloud].sum(), rel=0.03)
    assert covers(fit, truth)[cloud].mean() > 0.85
    assert not fit.flags[cloud].any()
    dim_share = abs(swapped - fit.merged.second_share)
    assert dim_share[np.argmax(truth)] > 0.9
    bright, dim = (each.weighted.live_shots.sum(axis=0)[:2000] for each in pair)
    assert dim_share[:2000] == pytest.approx(0.03 * dim / (bright + 0.03 * dim), abs=0.02)


def test_the_gains_uncertainty_is_in_the_interval_where_the_second_counts(blinded):
    pair, truth, _ = blinded
    peak = np.argmax(truth) + 3
    measured, given = fit_merged(*pair), fit_merged(*pair, gain=Gain(0.03))
    gain = measure_gain(*pair)
    own, without = ((f.upper_hz / f.flux_hz - 1)[peak] for f in (measured, given))
    assert own == pytest.approx(np.hypot(without, 1.96 * gain.uncertainty / gain.ratio), rel=0.1)


def test_a_gain_that_has_drifted_gives_way_to_the_profiles_own(blinded):
    pair, truth, cloud = blinded
    fit = fit_merged(*pair, gain=Gain(0.036, 1e-5))
    assert fit.flux_hz[cloud].sum() == pytest.approx(truth[cloud].sum(), rel=0.03)


def test_a_detector_that_stops_counting_in_the_cloud_is_overruled(blinded):
    (first, second), truth, cloud = blinded
    latched = replace(
        first,
        counts=np.where(cloud, 0, first.counts),
        live_shots=np.where(cloud, first.shots[:, None], first.live_shots).astype(np.float32),
        weighted=None,
    )
    fit = fit_merged(latched, second)
    assert fit.flux_hz[cloud].sum() == pytest.approx(truth[cloud].sum(), rel=0.05)


@pytest.mark.parametrize(("ratio", "counts"), [(0.03, 10_000), (0.03, 1e5), (1, 1000), (20, 300)])
def test_the_gain_is_unbiased_and_its_uncertainty_honest(ratio, counts):
    rng, signal = np.random.default_rng(4), np.exp(-np.arange(300) / 30) / 30
    means = counts * np.stack((signal + 0.001, ratio * (signal + 0.004)))
    gains = [fit_line(rng.poisson(means), np.ones_like(means), None).gain for _ in range(150)]
    pulls = np.array([(gain.ratio - ratio) / gain.uncertainty for gain in gains])
    assert abs(pulls.mean()) < 0.35
    assert 0.7 < pulls.std() < 1.2


@pytest.mark.parametrize("dark_hz", [0, 1e4, 3e5])
def test_each_channel_keeps_its_own_background(dark_hz):
    signal_hz = 2e7 * np.exp(-0.5 * ((np.arange(400) - 100) / 25) ** 2)
    fit = fit_merged(poisson(signal_hz + 5e4, 1), poisson(0.5 * signal_hz + dark_hz, 2))
    assert fit.flux_hz[250:].mean() == pytest.approx(5e4, rel=0.06)
    assert fit.flux_hz[:200].sum() == pytest.approx((signal_hz + 5e4)[:200].sum(), rel=0.01)
    assert fit.merged.second_share[100] == pytest.approx(1 / 3, abs=0.05)


@pytest.mark.parametrize("second_hz", [0, 1e5])
def test_without_a_gain_the_first_channel_stands_alone(second_hz):
    first, second = poisson(np.full(200, 1e6), 1), poisson(np.full(200, second_hz), 2)
    fit = fit_merged(first, second)
    assert measure_gain(first, second) is None
    assert np.array_equal(fit.flux_hz, fit_profile(first).flux_hz)
    assert not fit.merged.second_share.any()


def test_counts_without_tags_merge_too(blinded):
    pair, truth, cloud = blinded
    first, second = (
        histogram_from_counts(each.total_counts, GRID, each.total_shots, each.deadtime_s)
        for each in pair
    )
    fit = fit_merged(first, second)
    assert fit.flux_hz[cloud].sum() == pytest.approx(truth[cloud].sum(), rel=0.04)


def test_other_bins_are_refused():
    with pytest.raises(InputError, match="same bins"):
        fit_merged(poisson(np.ones(10), 1), poisson(np.ones(11), 1))
