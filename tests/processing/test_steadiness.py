"""The flag for light that changes within a profile."""

import numpy as np
import pytest

from processing.formats import Mode
from processing.histogram import Histogrammer
from processing.histogram.steadiness import Steadiness, records_per_slice
from processing.profiles import Grid, Quality
from processing.simulation import Light, Scene, make_scene, simulate_records
from tests.processing import timeline as tl

DEADTIME_S = 30e-9
GRID = Grid(0, 5e-9, 160)
SHOTS = 20_000
WAYS = {
    "T2": (Mode.T2, {}),
    "T3": (Mode.T3, {}),
    "folded": (Mode.T2, {"sync_rate_hz": 10_000.0}),
}


def two_levels(first_hz, then_hz, mode=Mode.T2):
    """Light over the first 400 ns that changes halfway through, and steady light behind it."""

    def flux_hz(delay_s, time_s):
        return np.where(delay_s < 400e-9, first_hz if time_s < 1 else then_hz, 20e6)

    light = Light(np.array([0, 400e-9, 800e-9]), flux_hz, frame_shots=1000)
    return Scene(light, GRID.window_s, GRID.bin_s, (DEADTIME_S,), sync_rate_hz=10_000.0, mode=mode)


def records_of(scene, shots=SHOTS, seed=3):
    return np.concatenate(list(simulate_records(scene, shots, seed)))


def histogrammer(scene, grid=GRID, **options):
    return Histogrammer(scene.format, grid, channel=0, deadtime_s=scene.deadtime_s[0], **options)


def unsteady(stretch):
    return stretch.histogram.flags & Quality.UNSTEADY != 0


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("then_hz", "flagged"), [(120e6, True), (70e6, True), (44e6, False)])
def test_bins_are_flagged_where_the_closed_form_bias_exceeds_two_percent(way, then_hz, flagged):
    mode, options = WAYS[way]
    scene, levels_hz = two_levels(40e6, then_hz, mode), np.array([40e6, then_hz])
    live = 1 / (1 + levels_hz * DEADTIME_S)
    bias = 1 - np.average(levels_hz, weights=live) / levels_hz.mean()
    assert (bias > 0.04) if flagged else (bias < 0.005)

    (stretch,) = tl.profiles(histogrammer(scene, **options), records_of(scene))
    changing, steady = slice(30, 75), slice(110, None)
    counts, live_s = stretch.histogram.total_counts, stretch.histogram.live_s.sum(axis=0)
    found_hz = counts[changing].sum() / live_s[changing].sum()
    assert 1 - found_hz / levels_hz.mean() == pytest.approx(bias, abs=0.01)
    assert (unsteady(stretch)[changing] == flagged).all()
    assert not unsteady(stretch)[steady].any()


def test_only_the_profile_in_which_the_light_changed_is_flagged():
    scene = two_levels(40e6, 120e6)
    stretches = tl.profiles(
        histogrammer(scene, shots_per_profile=20_000), records_of(scene, 60_000)
    )
    assert [unsteady(stretch).any() for stretch in stretches] == [True, False, False]


@pytest.mark.parametrize(
    ("name", "shots", "settings"),
    [
        ("wall", 300_000, {"peak_hz": 1e9}),
        ("wall", 300_000, {"peak_hz": 1e10, "mode": Mode.T3}),
        ("cloud", 20_000, {"motion": 0, "laser_jitter_s": 2e-6}),
        ("cloud", 5_000, {"motion": 0, "peak_hz": 5e9, "afterpulse_probability": 0.03}),
    ],
)
def test_steady_light_is_never_flagged(name, shots, settings):
    scene = make_scene(name, **settings)
    records = records_of(scene, shots)
    assert records.size > 3 * records_per_slice(scene.grid.bins)
    (stretch,) = tl.profiles(histogrammer(scene, scene.grid), records)
    assert not unsteady(stretch).any()


def test_the_bins_that_a_moving_cloud_leaves_unflagged_are_right():
    scene, shots, grid = make_scene("cloud"), 30_000, Grid(9e-6, 12e-9, 400)
    (stretch,) = tl.profiles(histogrammer(scene, grid), records_of(scene, shots))
    truth_hz = scene.truth(grid, 0, shots / scene.sync_rate_hz)
    error = stretch.histogram.total_counts / stretch.histogram.live_s.sum(axis=0) / truth_hz - 1
    bright = truth_hz > 0.1 * truth_hz.max()
    assert np.abs(error[bright]).max() > 0.5
    assert np.abs(error[bright & ~unsteady(stretch)]).max(initial=0) < 0.1


@pytest.mark.parametrize("way", WAYS)
def test_the_slices_do_not_depend_on_chunks_or_snapshots(way):
    mode, options = WAYS[way]
    scene, found = two_levels(40e6, 60e6, mode), []
    records, step = records_of(scene), records_per_slice(GRID.bins)
    scattered = np.sort(np.random.default_rng(0).integers(records.size, size=40))
    for cuts in ([], [step - 1, step, step + 1, 2 * step], scattered):
        running = histogrammer(scene, **options)
        for chunk in np.split(records, cuts):
            assert not list(running.feed(chunk))
            snapshot, running = running.snapshot(), histogrammer(scene, **options)
            running.restore(snapshot)
        assert snapshot["slices"][0] == records.size // step
        found.append((snapshot["slice_totals"].tobytes(), tl.as_bytes(running.finish())))
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("seed", range(5))
def test_the_running_sums_equal_the_plain_formula(seed):
    rng, reach = np.random.default_rng(seed), 2
    shots = rng.integers(2000, 4000, (6, 1))
    live = shots * rng.uniform(0.1, 1, (6, 60))
    counts = rng.poisson(live * rng.uniform(0.05, 0.5, live.shape))
    steadiness = Steadiness(60, reach)
    for k in range(1, 7):
        halves = (np.array([each[:k].sum(axis=0), 0 * each[0]]) for each in (counts, live))
        steadiness.add(int(shots[:k].sum()), *halves)

    weights, pooled = shots / shots.sum(), counts.sum(axis=0) / live.sum(axis=0)
    mean = (weights * counts / live).sum(axis=0)
    variance = pooled * (live * (weights / live - 1 / live.sum(axis=0)) ** 2).sum(axis=0)
    mean, pooled, variance = (
        np.convolve(each, np.ones(2 * reach + 1), "same") for each in (mean, pooled, variance)
    )
    expected = np.abs(mean - pooled) > np.maximum(0.02 * mean, 5 * np.sqrt(variance))
    assert 0 < expected.sum() < expected.size
    flags = np.zeros(60, np.uint8)
    steadiness.close(flags)
    assert (flags == expected * Quality.UNSTEADY).all()
