"""The spline fit as a whole. benchmarks/spline_accuracy.py has the same studies at full size."""

import numpy as np
import ptufile
import pytest
from scipy.special import xlogy

from drivers.recordings import open_recording
from processing.fitting import fit_profile
from processing.fitting.spline import fit_spline
from processing.fitting.spline.fit import PRICE, choose_price
from processing.histogram import Histogrammer, choose_grid
from processing.profiles import MAX_BINS
from processing.simulation import make_scene, simulate_histogram
from tests.processing.fitting.histograms import error, holds, wall


def draw(photons, seed=0, parts=2):
    """Y and E for `photons` expected by bin, in one second of live time: the flux is `photons`."""
    live_s = np.full((parts, len(photons)), 1 / parts)
    return np.random.default_rng(seed).poisson(photons * live_s).astype(float), live_s


def simulated(name, shots, seeds, **settings):
    scene = make_scene(name, **settings)
    fits = [fit_profile(simulate_histogram(scene, shots, seed)) for seed in seeds]
    return scene.truth(scene.grid), fits


@pytest.mark.parametrize(
    ("peak_hz", "shots", "repeats", "limit"),
    [
        (100e6, 10**6, 5, 0.003),
        (5e9, 10**6, 5, 0.003),
        (600e6, 250, 150, 0.05),
        (2.5e9, 250, 150, 0.05),
    ],
)
def test_narrow_target(peak_hz, shots, repeats, limit):
    truth, fits = simulated("wall", shots, range(300, 300 + repeats), peak_hz=peak_hz)
    assert np.median([np.nan_to_num(error(fit, truth), nan=1) for fit in fits]) <= limit


@pytest.mark.parametrize(("peak_hz", "limit"), [(2e6, 0.0070), (40e6, 0.0037), (250e6, 0.0030)])
def test_extended_target(peak_hz, limit):
    truth, (fit,) = simulated("extended", 400_000, [300], peak_hz=peak_hz)
    assert error(fit, truth) <= limit


@pytest.mark.parametrize(
    ("name", "shots", "repeats", "settings"),
    [
        ("wall", 250, 150, {"peak_hz": 100e6}),
        ("wall", 20_000, 80, {"peak_hz": 2.5e9}),
        ("extended", 250, 40, {"peak_hz": 250e6, "bin_s": 1e-9}),
        ("extended", 10_000, 40, {"peak_hz": 2e6, "bin_s": 1e-9}),
        ("cloud", 1065, 40, {"motion": 0}),
    ],
)
def test_coverage(name, shots, repeats, settings):
    truth, fits = simulated(name, shots, range(300, 300 + repeats), **settings)
    signal = truth > 0.05 * truth.max()
    assert 0.90 <= np.mean([holds(fit, truth)[signal] for fit in fits]) <= 0.98


def test_behind_a_blinding_edge_nothing_wild_passes_as_data():
    truth, histograms = wall(10e9, 250, range(300, 400))
    edge = np.argmax(truth > 0.2 * truth.max())
    fits = [fit_profile(each) for each in histograms]
    assert max(fit.flux_hz[fit.flags == 0].max() for fit in fits) < 3 * truth.max()
    assert not any(fit.flags[edge] for fit in fits)
    assert np.median([abs(fit.flux_hz[edge] / truth[edge] - 1) for fit in fits]) < 0.12


@pytest.mark.parametrize("channel", [0, 1])
def test_the_real_decay_is_followed_to_shot_noise(recordings, channel):
    path = recordings / "hydraharp_v2_t3.ptu"
    recording = open_recording(path)
    form = recording.info.format
    grid = choose_grid(form, form.sync_period_s, None, form.tick_s)
    histogrammer = Histogrammer(form, grid, channel=channel, deadtime_s=80e-9)
    for chunk in recording.chunks():
        assert not list(histogrammer.feed(chunk.records))
    (stretch,) = histogrammer.finish()
    fit = fit_profile(stretch.histogram)
    with ptufile.PtuFile(path) as file:
        events = file.decode_records()
    counts = np.bincount(events["dtime"][events["channel"] == channel], minlength=grid.bins)
    expected = fit.flux_hz * stretch.histogram.live_s.sum(axis=0)

    assert not fit.flags.any()
    assert fit.complexity < 20
    for width in (1, 5, 25, 125):
        seen, due = (x[:3125].reshape(-1, width).sum(axis=1) for x in (counts, expected))
        residuals = (seen - due) / np.sqrt(due)
        assert np.mean(residuals**2) < 1 + 3 * np.sqrt(2 / len(due))
    rise = slice(45, 65)  # The flux climbs more than fortyfold within five of these bins.
    assert fit.flux_hz[55] > 40 * fit.flux_hz[45]
    assert np.abs((counts - expected) / np.sqrt(expected))[rise].max() < 3.5


@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("photons", [0.02, 3.0, 1e6])
def test_flat_light_gives_a_constant(photons, parts):
    constants = 0
    for seed in range(20):
        counts, live_s = draw(np.full(2000, photons), seed, parts)
        fit = fit_spline(counts, live_s, True)
        constants += (
            np.allclose(fit.flux_hz, counts.sum() / 2000, rtol=1e-9) and fit.complexity == 1
        )
        assert fit.background_hz == pytest.approx(photons, abs=4 * np.sqrt(photons / 2000))
    assert constants >= 18


@pytest.mark.parametrize("place", [1, 333, 500, 512, 998])
@pytest.mark.parametrize("dark", [0.0, 5.0])
def test_an_edge_one_bin_wide_stays_so_wherever_it_falls(place, dark):
    truth = np.where(np.arange(1000) < place, dark, 1e5)
    fit = fit_spline(*draw(truth, place), True)
    np.testing.assert_allclose(fit.flux_hz[place:], 1e5, rtol=0.015)
    assert fit.flux_hz[:place].max() < 15


def test_a_thin_layer_is_found_in_the_most_bins_allowed():
    truth = np.full(MAX_BINS, 0.01)
    truth[123_457] = 400
    fit = fit_spline(*draw(truth), True)
    assert fit.flux_hz[123_457] == pytest.approx(400, rel=0.15)
    assert np.delete(fit.flux_hz, 123_457).max() < 1
    assert fit.background_hz == pytest.approx(0.01, rel=0.1)


def test_an_atmosphere_is_followed_over_five_decades():
    truth, (fit,) = simulated("cloud", 30_000, [300], motion=0)
    assert truth.max() > 1e5 * truth.min()
    assert np.quantile(np.abs(np.log(fit.flux_hz / truth)), 0.9) < 0.15
    base = np.argmax(np.diff(np.log(truth)))
    np.testing.assert_allclose(
        fit.flux_hz[base - 3 : base + 5], truth[base - 3 : base + 5], rtol=0.2
    )
    assert fit.background_hz == pytest.approx(2e3, rel=0.25)


def test_a_collapse_to_a_constant_shows_in_the_interval():
    x = np.arange(240)
    truth = 0.06 * np.exp(-0.5 * ((x - 130) / 20) ** 2)  # Three photons in all
    fits = [fit_spline(*draw(truth, seed), True) for seed in range(100)]
    collapsed = [fit for fit in fits if fit.complexity == 1]
    assert len(collapsed) > 50
    assert np.mean([fit.upper_hz[130] > truth[130] for fit in collapsed]) > 0.75
    assert np.mean([fit.lower_hz[10] < 0.01 * truth.mean() for fit in collapsed]) > 0.95


def test_the_interval_opens_where_the_detector_was_dead():
    live_s = np.full((2, 300), 0.5)
    live_s[:, 100:120], live_s[:, 200:220] = 0.0, 1e-7
    fit = fit_spline(np.random.default_rng(0).poisson(1000 * live_s).astype(float), live_s, True)
    np.testing.assert_allclose(fit.flux_hz, 1000, rtol=0.01)
    assert (fit.upper_hz - fit.lower_hz)[:90].max() < 150
    assert fit.upper_hz[100:120].min() > 1e30
    assert fit.upper_hz[200:220].min() > 1e4
    assert fit.lower_hz[np.r_[100:120, 200:220]].max() < 1


@pytest.mark.parametrize("bins", [1, 2, 3, 240])
@pytest.mark.parametrize("parts", [1, 2])
def test_no_photon_one_photon_and_no_live_time(bins, parts):
    counts, live_s = draw(np.zeros(bins), parts=parts)
    empty = fit_spline(counts, live_s, True)
    assert not empty.flux_hz.any()
    assert not empty.lower_hz.any()
    assert (2.9 / bins < empty.upper_hz).all()
    assert (empty.upper_hz < 6.5 / bins).all()

    counts[-1, bins // 2] = 1
    one = fit_spline(counts, live_s, True)
    np.testing.assert_allclose(one.flux_hz, 1 / bins)
    assert one.upper_hz[bins // 2] > 3 / bins
    assert one.converged

    dead = fit_spline(counts, 0 * live_s, True)
    assert not dead.lower_hz.any()
    assert dead.upper_hz.min() > 1e30


def test_without_refit_the_odd_shots_only_validate():
    truth = 300 + 200 * np.sin(np.arange(500) / 40)
    counts, live_s = draw(truth)
    half = fit_spline(counts, live_s, False)
    alone = fit_spline(counts[:1], live_s[:1], True)
    np.testing.assert_array_equal(half.flux_hz, alone.flux_hz)
    held_out = (half.flux_hz * live_s[1] - xlogy(counts[1], half.flux_hz)).sum()
    assert half.validation_loss == pytest.approx(held_out, rel=1e-12)
    # With refit it is the loss of one tree. A coefficient adds about ½ to the truth's own loss.
    ideal = (truth * live_s[1] - xlogy(counts[1], truth)).sum()
    whole = fit_spline(counts, live_s, True)
    assert 0 < whole.validation_loss - ideal < 3 * whole.complexity
    assert np.isnan(alone.validation_loss)


def test_holdout_raises_the_price_only_when_there_is_more_than_shot_noise():
    truth = 300 + 200 * np.sin(np.arange(1000) / 80)
    assert {choose_price(*draw(truth, seed))[0] for seed in range(20)} == {PRICE}
    rng, live_s = np.random.default_rng(1), np.full((2, 1000), 0.5)
    counts = rng.poisson(truth * live_s * rng.gamma(10, 0.1, (2, 1000))).astype(float)
    assert choose_price(counts, live_s)[0] >= 4 * PRICE
    validated = fit_spline(counts, live_s, True)
    pooled = fit_spline(counts.sum(axis=0)[None], live_s.sum(axis=0)[None], True)
    assert np.std(validated.flux_hz - truth) < 0.4 * np.std(pooled.flux_hz - truth)


def test_the_fit_is_repeatable_and_free_of_units():
    counts, live_s = draw(50 * np.exp(-np.arange(800) / 90) + 0.2)
    before = counts.copy(), live_s.copy()
    first, again = fit_spline(counts, live_s, True), fit_spline(counts, live_s, True)
    scaled = fit_spline(counts, live_s * 2.0**-40, True)
    for name in ("flux_hz", "lower_hz", "upper_hz"):
        np.testing.assert_array_equal(getattr(first, name), getattr(again, name))
        np.testing.assert_allclose(getattr(scaled, name), getattr(first, name) * 2.0**40)
    np.testing.assert_array_equal((counts, live_s), before)


def rough_profile(rng):
    """Pulses, slabs and decays of up to 10⁹ photons a bin, under live times over seven decades."""
    x = np.arange(int(np.exp(rng.uniform(0, 7)))) + 0.5
    truth = np.full(len(x), rng.choice([0, 10 ** rng.uniform(-4, 2)]))
    for _ in range(rng.integers(5)):
        u = (x - rng.uniform(0, len(x))) / (0.3 * len(x) ** rng.random())
        shapes = np.exp(-0.5 * u**2), np.abs(u) < 1, (u > 0) * np.exp(-np.abs(u))
        truth = truth + 10 ** rng.uniform(-2, rng.choice([4, 9])) * shapes[rng.integers(3)]
    size = rng.integers(1, 3), len(x)
    shadows = 1.0, x < rng.uniform(0, len(x)), np.exp(-20 * x / len(x)), 1e-7 ** rng.random(size)
    return truth, np.ones(size) * shadows[rng.integers(4)]


def test_rough_profiles_are_fitted_about_as_well_as_by_their_own_truth():
    for seed in range(400):
        rng = np.random.default_rng(seed)
        truth, live_s = rough_profile(rng)
        counts = rng.poisson(truth * live_s).astype(float)
        fit = fit_spline(counts, live_s, True)
        assert fit.converged, seed
        assert np.isfinite(fit.flux_hz).all(), seed
        assert ((fit.lower_hz <= fit.flux_hz) & (fit.flux_hz <= fit.upper_hz)).all(), seed
        ours, true = (flux * live_s.sum(axis=0) + 1e-9 for flux in (fit.flux_hz, truth))
        excess = (ours - true - counts.sum(axis=0) * np.log(ours / true)).sum()
        assert excess < 25 + fit.complexity, seed
