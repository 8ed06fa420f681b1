"""Cases with answers that can be worked out by hand, and the histogrammer's manners."""

from itertools import islice

import numpy as np
import pytest

from drivers.recordings import open_recording
from processing.errors import InputError
from processing.formats import RecordFormat, RecordType
from processing.histogram import Histogrammer, choose_grid
from processing.profiles import Grid, Quality
from tests.processing import timeline as tl
from tests.processing.timeline import SYNC, T2


def make(format=T2, grid=None, deadtime=0, **options):
    options = {"channel": 0, "deadtime_s": tl.seconds(deadtime), **options}
    return Histogrammer(format, grid or tl.grid(0, 1, 8), **options)


def only(histogrammer, words):
    (stretch,) = tl.profiles(histogrammer, words)
    return stretch.histogram


def test_the_detector_dies_in_the_middle_of_the_tick():
    histogram = only(make(deadtime=2.25), tl.t2_words([(100, SYNC), (102, 0)]))
    assert histogram.total_counts.tolist() == [0, 0, 1, 0, 0, 0, 0, 0]
    assert histogram.active_fraction.tolist() == [1, 1, 0.5, 0, 0.25, 1, 1, 1]


@pytest.mark.parametrize("tie", [[(20, 0), (20, SYNC)], [(20, SYNC), (20, 0)]])
def test_a_photon_in_the_tick_of_a_sync_is_at_delay_zero(tie):
    histogram = only(make(grid=tl.grid(0, 1, 20)), tl.t2_words([(0, SYNC), *tie]))
    assert np.argwhere(histogram.counts).tolist() == [[1, 0]]


@pytest.mark.parametrize("mode", ["T2", "T3"])
def test_wide_bins_and_constant_flux_reduce_to_muller(mode):
    rng, deadtime, flux = np.random.default_rng(1), 53.3, 0.02  # Per tick
    ticks = np.cumsum(deadtime + rng.exponential(1 / flux, 400_000)).astype(np.int64)
    ticks = ticks[ticks < 8_000_000]
    if mode == "T2":
        histogrammer = make(T2, tl.grid(0, 4000, 4), deadtime, sync_rate_hz=2.5e6)
        words = ticks.astype(np.uint32)
    else:
        histogrammer = make(tl.t3(16_000), tl.grid(0, 4000, 4), deadtime)
        words = (ticks % 16_000 << 10 | ticks // 16_000).astype(np.uint32)
    histogram = only(histogrammer, words)
    estimate = histogram.total_counts / histogram.live_s.sum(axis=0) * tl.TICK_S
    rate = histogram.total_counts / (500 * 4000)
    np.testing.assert_allclose(estimate, rate / (1 - rate * deadtime), rtol=3e-4)
    np.testing.assert_allclose(estimate, flux, rtol=0.03)


def test_no_shot_gives_no_profile():
    histogrammer = make()
    assert tl.profiles(histogrammer, tl.t2_words([(5, 0), (9, 0)])) == []
    assert histogrammer.photons_before_first_shot == 2
    for histogrammer in make(), make(tl.t3(100)), make(sync_rate_hz=1e6):
        assert tl.profiles(histogrammer, np.empty(0, np.uint32)) == []


def test_a_million_empty_profiles_come_one_at_a_time():
    stretches = make(tl.t3(100), shots_per_profile=1).feed(tl.t3_words([(10**6, 0, 0)]))
    for index, stretch in enumerate(islice(stretches, 3)):
        assert (stretch.first_shot, stretch.histogram.counts.sum()) == (index, 0)
        assert stretch.histogram.active_fraction.tolist() == [1] * 8


def test_profiles_come_as_soon_as_the_stream_is_past_them():
    histogrammer = make(shots_per_profile=1)
    assert list(histogrammer.feed(tl.t2_words([(0, SYNC), (10**6, SYNC)]))) == []
    (stretch,) = histogrammer.feed(tl.t2_words([(10**6 + 100_000, 1)]))
    assert (stretch.start_s, stretch.end_s) == pytest.approx((0, 25e-6))
    assert (stretch.first_record, stretch.end_record) == (0, 3)


@pytest.mark.parametrize("mode", ["T2", "T3"])
@pytest.mark.parametrize("shots_per_profile", [None, 4])
@pytest.mark.parametrize(("spacing", "last_live"), [(1, [1, 0.1, 0, 0]), (20, [1, 1, 1, 1])])
def test_the_last_shot_is_cut_only_where_its_silence_shows_that_recording_stopped(
    mode, shots_per_profile, spacing, last_live
):
    photons = [(shot, tick) for shot in range(4) for tick in range(0, 40, spacing)] + [(4, 10)]
    if mode == "T2":
        events = [(100 * shot, SYNC) for shot in range(5)] + [(100 * s + t, 0) for s, t in photons]
        format, words = T2, tl.t2_words(sorted(events))
    else:
        format, words = tl.t3(100), tl.t3_words([(*photon, 0) for photon in photons])
    histogrammer = make(format, tl.grid(0, 10, 4), shots_per_profile=shots_per_profile)
    stretches = tl.profiles(histogrammer, words)
    live = sum(stretch.histogram.live_shots.sum(axis=0) for stretch in stretches)
    np.testing.assert_allclose(live - 4, last_live, atol=1e-6)
    assert stretches[-1].end_s == pytest.approx(tl.seconds(411 if spacing == 1 else 500))


def test_the_last_shot_is_no_longer_than_any_before_it():
    histogram = only(make(), tl.t2_words([(0, SYNC), (5, SYNC), (10, SYNC)]))
    assert histogram.active_fraction.tolist() == [1, 1, 1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("period", "offset", "start", "shadowed"),
    [
        (32_768, 0, 0, 0),
        (40_000, 0, 0, 3),
        (40_000, 0, 20, 1),
        (40_000, 0, 25, 0),
        (900, 50, 50, 3),
    ],
)
def test_bins_that_unseen_photons_can_shadow_are_flagged(period, offset, start, shadowed):
    histogrammer = make(tl.t3(period, offset), tl.grid(start, 10, 5), deadtime=25)
    flags = only(histogrammer, tl.t3_words([(3, 0, 0)])).flags
    assert flags.tolist() == [Quality.SHADOWED] * shadowed + [0] * (5 - shadowed)


def test_a_record_far_out_of_order_is_left_out_and_flags_its_profile():
    syncs = [(shot * 10**6, SYNC) for shot in range(6)]
    words = tl.t2_words([*syncs[:4], (3_500_000, 1), (2, 0), *syncs[4:]])
    stretches = tl.profiles(make(shots_per_profile=2), words)
    assert [int(s.histogram.flags.min()) for s in stretches] == [0, Quality.DATA_LOST, 0]
    assert sum(s.histogram.counts.sum() for s in stretches) == 0


def test_many_photons_in_one_t3_shot_all_count():
    dtimes = np.arange(100_000, dtype=np.uint32) // 4
    assert only(make(tl.t3(25_000), tl.grid(0, 25, 1000)), dtimes << 10).counts.sum() == 100_000


def test_a_file_of_zeros_is_refused_before_it_fills_the_memory():
    with pytest.raises(InputError, match="time stands still"):
        tl.profiles(make(), np.zeros(10**7, np.uint32))


def test_skipping_profiles_or_feeding_after_the_end_is_an_error():
    histogrammer, words = make(), tl.t2_words([(0, SYNC)])
    histogrammer.feed(words)
    with pytest.raises(RuntimeError, match="not all been taken"):
        histogrammer.finish()
    tl.profiles(histogrammer := make(), words)
    with pytest.raises(RuntimeError, match="finished"):
        histogrammer.feed(words)


def test_a_snapshot_of_other_settings_is_refused():
    with pytest.raises(InputError, match="other settings"):
        make(deadtime=3).restore(make(deadtime=4).snapshot())


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"channel": 64}, "channel"),
        ({"deadtime_s": 29.1}, "deadtime_s"),
        ({"deadtime_s": float("nan")}, "deadtime_s"),
        ({"shots_per_profile": 0}, "shots_per_profile"),
        ({"sync_channel": 0}, "sync_channel"),
        ({"sync_channel": 1, "sync_rate_hz": 1e4}, "sync_channel"),
        ({"sync_rate_hz": 0}, "sync_rate_hz"),
        ({"sync_rate_hz": 1e12}, "sync_rate_hz"),
        ({"sync_rate_hz": 1e9, "grid": tl.grid(40, 1, 8)}, "window_s"),
        ({"grid": Grid(0, 30e-12, 8)}, "bin_s"),
        ({"format": tl.t3(100), "sync_channel": 1}, "sync_channel"),
        ({"format": tl.t3(100), "sync_rate_hz": 1e4}, "sync_rate_hz"),
        ({"format": tl.t3(10**6), "grid": tl.grid(0, 100, 400)}, "window_s"),
        ({"format": RecordFormat(RecordType.MULTIHARP_T3, 25e-12)}, "sync_rate_hz"),
    ],
)
def test_refusals(options, field):
    with pytest.raises(InputError) as error:
        make(**options)
    assert error.value.field == field


def from_file(path, deadtime_s, sync_rate_hz=None):
    recording = open_recording(path)
    format = recording.info.format
    grid = choose_grid(format, format.sync_period_s or 1 / sync_rate_hz)
    words = np.concatenate([chunk.records.copy() for chunk in recording.chunks()])
    return only(make(format, grid, deadtime_s=deadtime_s, sync_rate_hz=sync_rate_hz), words)


@pytest.mark.parametrize("rate_hz", [1.0, 14_300.0])
def test_real_steady_light_folds_flat(recordings, rate_hz):
    histogram = from_file(recordings / "timeharp260n_t2.ptu", 32e-9, rate_hz)
    counts, live_s = histogram.total_counts, histogram.live_s.sum(axis=0)
    assert (counts.sum(), histogram.close_pairs) == (428_591, 0)
    rate = 428_591 / 32.389933
    assert counts.sum() / live_s.sum() == pytest.approx(rate / (1 - rate * 32e-9), rel=1e-6)
    if rate_hz > 1:  # Over seconds, this light is not steady.
        expected = live_s * counts.sum() / live_s.sum()
        assert np.mean((counts - expected) ** 2 / expected) == pytest.approx(1, abs=0.15)


def test_an_overflow_after_the_end_of_a_run_adds_no_dark_profiles():
    words = np.append(tl.t2_words([(5, 0), (2_500_000, 0)]), np.uint32(0xFE00_0001))
    stretches = tl.profiles(make(shots_per_profile=1, sync_rate_hz=40e3), words)
    assert [stretch.end_s for stretch in stretches] == pytest.approx([25e-6, 50e-6, 62.500025e-6])


def test_real_deadtime_over_three_periods_removes_its_share_of_live_time(recordings):
    histogram = from_file(recordings / "hydraharp_v2_t3_markers.ptu", 78e-9)
    assert (histogram.counts.sum(), histogram.close_pairs) == (52_833, 0)
    dead_s = histogram.total_shots * 25.000025000025e-9 - histogram.live_s.sum()
    assert dead_s == pytest.approx(52_833 * 78e-9, rel=1e-4)
