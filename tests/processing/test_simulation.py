"""The simulator against closed forms, with a decoder and a detector of the tests' own."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from processing.errors import InputError
from processing.profiles import Grid
from processing.simulation import (
    SCENES,
    Light,
    Scene,
    Simulator,
    make_scene,
    simulate_histogram,
    simulate_records,
)


def steady(flux_hz, **fields):
    return Scene(Light.from_table([0, 1e-6], [0]), (0, 1e-6), 1e-9, background_hz=flux_hz, **fields)


def run(scene, shots, seed=1):
    return np.concatenate(list(simulate_records(scene, shots, seed)))


def read_t2(records):
    """The syncs' ticks, and each channel's."""
    top, tag = records >> 25, (records & 0x1FFFFFF).astype(np.int64)
    assert set(np.unique(top)) <= {0, 1, 64, 127}
    time = np.cumsum(np.where(top == 127, tag, 0)) * 2**25 + tag
    assert np.all(np.diff(time[top != 127]) >= 0)
    return time[top == 64], [time[top == 0], time[top == 1]]


def shots_and_delays(scene, records):
    if scene.mode == "T2":
        syncs, (times, _) = read_t2(records)
        shot = np.searchsorted(syncs, times, "right") - 1
        return shot, times - syncs[shot]
    top, count = records >> 25, (records & 1023).astype(np.int64)
    assert set(np.unique(top)) <= {0, 1, 127}
    shot = np.cumsum(np.where(top == 127, count, 0)) * 1024 + count
    return shot[top == 0], (records[top == 0] >> 10 & 0x7FFF).astype(np.int64)


@pytest.mark.parametrize(("flux_hz", "sync_rate_hz"), [(2e6, 14.3e3), (4e7, 1e6), (1e10, 80e6)])
def test_steady_gaps_are_a_deadtime_and_an_exponential_across_shots(flux_hz, sync_rate_hz):
    tau_s = 29.137e-9
    scene = steady(flux_hz, deadtime_s=(tau_s,), sync_rate_hz=sync_rate_hz, tick_s=1e-12)
    shots = round(30_000 * (tau_s + 1 / flux_hz) * sync_rate_hz)
    syncs, (times, _) = read_t2(run(scene, shots))
    assert syncs.size == shots
    assert syncs[-1] == pytest.approx((shots - 1) / sync_rate_hz * 1e12, abs=0.51)
    waits_s = np.diff(times) * 1e-12 - tau_s
    assert waits_s.min() >= -1.001e-12
    assert stats.kstest(waits_s * flux_hz, "expon").statistic < 0.015
    assert times.size == pytest.approx(30_000, rel=0.02)


@pytest.mark.parametrize("mode", ["T2", "T3"])
@pytest.mark.parametrize("peak_hz", [1e8, 1e10])
def test_the_wall_gives_the_first_photon_distribution(mode, peak_hz):
    scene, shots = make_scene("wall", peak_hz=peak_hz, background_hz=0, mode=mode), 400_000
    _, delay = shots_and_delays(scene, run(scene, shots))
    edges = np.arange(1120, 1361)
    so_far = peak_hz * 0.5e-9 * np.sqrt(2 * np.pi) * special.ndtr((edges * 25e-3 - 31.2) / 0.5)
    expected = -shots * np.diff(np.exp(-so_far))
    counts, full = np.histogram(delay, edges - 0.5)[0], expected > 10
    assert stats.chi2.sf(np.sum((counts - expected)[full] ** 2 / expected[full]), full.sum()) > 1e-3


def test_it_equals_drawing_every_arrival_and_dropping_those_in_dead_time():
    edges_s, flux_hz = np.array([0, 20, 50, 60, 100]) * 1e-9, np.array([5e6, 3e8, 0, 6e7])
    shots, tau_s, rng = 20_000, 37e-9, np.random.default_rng(0)
    arrivals = []
    for start, end, flux in zip(edges_s[:-1], edges_s[1:], flux_hz, strict=True):
        n = rng.poisson(flux * (end - start) * shots)
        arrivals += list(rng.integers(shots, size=n) * 1e-7 + rng.uniform(start, end, n))
    kept = [-1.0]
    for time in sorted(arrivals):
        if time - kept[-1] >= tau_s:
            kept.append(time)
    light = Light.from_table(edges_s, flux_hz)
    scene = Scene(light, (0, 1e-7), 1e-9, (tau_s,), sync_rate_hz=1e7, mode="T3")
    _, delay = shots_and_delays(scene, run(scene, shots))
    assert delay.size == pytest.approx(len(kept), rel=0.01)
    assert stats.ks_2samp((delay + 0.5) * 25e-12, np.array(kept[1:]) % 1e-7).pvalue > 1e-3


def test_afterpulses_have_their_probability_and_decay_and_afterpulse_in_turn():
    scene = make_scene(
        "wall", peak_hz=1e11, background_hz=0, afterpulse_probability=0.2, afterpulse_decay_s=80e-9
    )
    shot, delay = shots_and_delays(scene, run(scene, 50_000))
    assert shot.size / 50_000 == pytest.approx(1 / (1 - 0.2), abs=0.01)
    waits_s = np.diff(delay)[np.diff(shot) == 0] * 25e-12 - 25e-9
    assert stats.kstest(waits_s / 80e-9, "expon").pvalue > 1e-3


@pytest.mark.parametrize("mode", ["T2", "T3"])
def test_timing_jitter_spreads_tags_even_into_the_shot_before(mode):
    light = Light.from_table([0, 1e-12], [1e12])
    scene = Scene(light, (0, 1e-7), 1e-9, sync_rate_hz=1e7, jitter_s=1e-9, mode=mode)
    _, delay = shots_and_delays(scene, run(scene, 30_000))
    assert delay.size == pytest.approx(30_000 * (1 - np.exp(-1)), rel=0.02)
    assert stats.kstest(((delay + 2000.5) % 4000 - 2000) / 40, "norm").statistic < 0.02


def test_laser_jitter_moves_syncs_and_the_light_with_them():
    scene = make_scene("wall", laser_jitter_s=2e-6, background_hz=0)
    records = run(scene, 5000)
    late_s = read_t2(records)[0] * 25e-12 - np.arange(5000) / 14_300
    assert late_s.std() == pytest.approx(2e-6, rel=0.05)
    assert np.abs(shots_and_delays(scene, records)[1] * 25e-12 - 31.2e-9).max() < 3e-9


def test_each_detector_has_its_own_deadtime_and_gain():
    scene = steady(1e8, deadtime_s=(30e-9, 50e-9), gains=(1, 0.2))
    _, times = read_t2(run(scene, 100))
    for channel, flux_hz in enumerate((1e8, 2e7)):
        assert scene.truth(scene.grid, channel=channel) == pytest.approx(flux_hz)
        rate_hz = flux_hz / (1 + flux_hz * scene.deadtime_s[channel])
        assert times[channel].size / 100 * 14_300 == pytest.approx(rate_hz, rel=0.01)


def test_t3_drops_photons_beyond_its_span_and_a_slow_laser_skips_many_wraps():
    _, delay = shots_and_delays(scene := steady(1e6, mode="T3"), run(scene, 5000))
    assert delay.size == pytest.approx(5000 * 0.8192 / 1.025, rel=0.05)
    syncs, _ = read_t2(run(steady(0.0, sync_rate_hz=10.0), 5))
    assert syncs.tolist() == [k * 4 * 10**9 for k in range(5)]


@settings(max_examples=12)
@given(st.sampled_from(["T2", "T3"]), st.lists(st.integers(1, 700), min_size=1, max_size=6))
def test_the_records_do_not_depend_on_how_the_stream_is_cut(mode, cuts):
    light = Light([0, 5e-8, 1e-7], lambda _, time_s: [4e7, 3e11 * time_s], frame_shots=213)
    faults = {"jitter_s": 2e-9, "laser_jitter_s": 3e-9, "afterpulse_probability": 0.1}
    scene = Scene(light, (0, 1e-7), 1e-9, (3e-8, 15e-8), sync_rate_hz=1e7, mode=mode, **faults)
    simulator, pieces = Simulator(scene, 7), []
    while simulator.shots < 1100:
        pieces.append(simulator.advance(min(cuts[len(pieces) % len(cuts)], 1100 - simulator.shots)))
    cut = np.concatenate(pieces)
    assert np.array_equal(cut, run(scene, 1100, 7))
    assert np.array_equal(cut, run(scene, 1500, 7)[: cut.size])
    assert not np.array_equal(cut[:100], run(scene, 1100, 8)[:100])


def test_an_endless_stream_comes_in_bounded_chunks():
    chunks = itertools.islice(simulate_records(steady(1e10), None), 5)
    assert all(50_000 < chunk.size < 200_000 for chunk in chunks)


def test_truth_is_the_mean_over_bins_and_over_moving_light():
    wall = make_scene("wall", peak_hz=1e9)
    area = np.diff(special.ndtr((np.arange(28, 34.1, 0.5) - 31.2) / 0.5)) * np.sqrt(2 * np.pi)
    assert wall.truth(Grid(28e-9, 0.5e-9, 12)) == pytest.approx(1e9 * area + 1e4, rel=1e-4)
    ramp = Light([0, 1e-6], lambda _, time_s: [1e6 * time_s], frame_shots=10)
    scene = Scene(ramp, (0, 1e-6), 1e-6, sync_rate_hz=1e3)
    assert scene.truth(scene.grid, 2, 4) == pytest.approx([3e6])


@pytest.mark.parametrize("mode", ["T2", "T3"])
@pytest.mark.parametrize("name", SCENES)
def test_the_histogram_of_every_scene_follows_its_truth(name, mode):
    scene = make_scene(name, mode=mode, **({"motion": 0} if name == "cloud" else {}))
    channel = len(scene.deadtime_s) - 1
    histogram = simulate_histogram(scene, 10_000, 3, channel=channel)
    expected = scene.truth(histogram.grid, channel=channel) * histogram.live_s.sum(axis=0)
    groups = np.minimum(np.cumsum(expected) / expected.sum() * 20, 19).astype(int)
    counts, expected = np.bincount(groups, histogram.total_counts), np.bincount(groups, expected)
    assert np.abs((counts - expected) / np.sqrt(expected)).max() < 4


def test_the_cloud_spans_five_decades_and_moves_for_ever_unless_still():
    scene = make_scene("cloud")
    frames = [scene.truth(scene.grid, time_s, time_s) for time_s in (0, 10, 3e6, 3e6 + 10)]
    assert frames[0].max() / frames[0].min() > 1e5
    bases_m = [scene.grid.range_m[frame.argmax()] for frame in frames]
    assert min(abs(bases_m[1] - bases_m[0]), abs(bases_m[3] - bases_m[2])) > 10
    still = make_scene("cloud", motion=0)
    assert np.array_equal(still.truth(still.grid), still.truth(still.grid, 50))
    assert 10 < read_t2(run(scene, 500))[1][0].size / 500 < 30


def test_the_extended_targets_steps_can_be_placed():
    scene = make_scene("extended", peak_hz=1e8, background_hz=0, steps=[(0.9e-6, -0.2)])
    assert scene.truth(scene.grid)[[1000, 8000, 10_000, 19_000]] == pytest.approx([0, 1e8, 8e7, 0])


@pytest.mark.parametrize(
    ("field", "make"),
    [
        ("scene", lambda: make_scene("fog")),
        ("motion", lambda: make_scene("wall", motion=1)),
        ("peak_hz", lambda: make_scene("wall", peak_hz=float("nan"))),
        ("deadtime_s", lambda: make_scene("cloud", deadtime_s=29.1)),
        ("deadtime_s", lambda: run(steady(1e12, deadtime_s=(0.0,)), 1)),
        ("mode", lambda: make_scene("wall", mode="T4")),
        ("edges_s", lambda: Light.from_table([2e-9, 1e-9], [1])),
        ("flux_hz", lambda: Light.from_table([0, 1e-9], [-1]).at(0)),
        ("flux_hz", lambda: Light.from_table([0, 1e-9], [1, 2]).at(0)),
        ("seed", lambda: run(steady(1), 1, -1)),
    ],
)
def test_bad_settings_are_refused_by_name(field, make):
    with pytest.raises(InputError) as error:
        make()
    assert error.value.field == field
