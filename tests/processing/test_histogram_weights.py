"""The hold-off, weights, gates, cycles and background, against the timeline and closed forms."""

import math
import random
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
import pytest

from processing.histogram import Histogrammer, background_grid, periodic, schedule, synced, weights
from processing.profiles import Grid
from processing.simulation import Light, Scene, make_scene, simulate_records
from tests.processing import timeline as tl
from tests.processing.test_histogram_timeline import check_any_chunking
from tests.processing.timeline import HALF, MARKER, SYNC

SLICE = 6


@pytest.fixture
def short_slices(monkeypatch):
    monkeypatch.setattr(schedule, "SLICE_SHOTS", SLICE)
    monkeypatch.setattr(schedule, "SLICE_S", 1e-15)


def slices_of(shots):
    whole = max((len(shots) + SLICE // 2) // SLICE, 1)
    return [shots[a:b] for a, b in pairwise([*range(0, whole * SLICE, SLICE), len(shots)])]


@pytest.mark.parametrize("mode", ["T2", "T3", "folded"])
@pytest.mark.parametrize("seed", range(25))
def test_every_sum_equals_the_timeline(short_slices, mode, seed):
    rng = random.Random(seed)
    period, count = rng.choice([8, 20, 50, 125]), rng.randint(4, 50)
    deadtime = Fraction(rng.randint(10, 120), 10)
    holdoff = math.ceil(deadtime) + rng.randint(1, 9) + HALF
    start, width, bins = rng.randrange(6), rng.randint(1, 12), rng.randint(1, 14)
    gate = rng.choice([None, (rng.randint(0, start), start + rng.randint(1, 60))])
    cycle, per_profile = rng.choice([1, 1, 2, 3]), rng.choice([None, 5, 16])
    phase, jitter = rng.randrange(cycle), period // 4 * (mode == "T2")
    lengths = [period + rng.randint(-jitter, jitter) for _ in range(count - 1)]
    edges = list(accumulate([*lengths, max(lengths)], initial=0))
    photons = sorted(rng.randrange(edges[-1]) for _ in range(count * rng.choice([1, 3, 8])))
    if mode == "T3":
        events = [(*divmod(time, period), 0) for time in photons] + [(count - 1, 0, MARKER)]
        format, words = tl.t3(period), tl.t3_words(events)
    else:
        events = [(time, SYNC) for time in edges[:-1]] + [(time, 0) for time in photons]
        format, words = tl.T2, tl.t2_words([*sorted(events), (edges[-1] - 1, MARKER)])
    make = partial(
        Histogrammer,
        format,
        tl.grid(start, width, bins),
        channel=0,
        deadtime_s=tl.seconds(deadtime),
        holdoff_s=tl.seconds(holdoff - Fraction(rng.randrange(10), 10)),
        gate_s=gate and (tl.seconds(gate[0]), tl.seconds(gate[1])),
        shots_per_profile=per_profile,
        shot_cycle=cycle,
        shot_phase=phase,
        period_s=tl.seconds(period),
        sync_rate_hz=4e10 / period if mode == "folded" else None,
    )
    taken, gate = list(pairwise(edges))[phase::cycle], gate or (0, math.inf)
    step, detections = per_profile or count, [time + HALF for time in photons]
    kept, dropped = tl.hold_off(detections, holdoff)
    coarse = background_grid(format, tl.seconds(period))

    stretches = tl.profiles(make(), words)
    for stretch, first in zip(stretches, range(0, len(taken), step), strict=True):
        shots, histogram = taken[first : first + step], stretch.histogram
        assert (stretch.first_shot, histogram.total_shots) == (first * cycle, len(shots))
        assert histogram.holdoff_s == pytest.approx(tl.seconds(holdoff), rel=1e-12, abs=0)
        assert histogram.background.grid == coarse
        axis, whole = (start, width, bins), (0, round(coarse.bin_s / tl.TICK_S), coarse.bins)
        for found, (counts, live) in (
            (histogram, tl.timeline(shots, detections, deadtime, *axis, (), gate)),
            (histogram.weighted, tl.timeline(shots, kept, holdoff, *axis, dropped, gate)),
            (histogram.background, tl.timeline(shots, kept, holdoff, *whole, dropped, gate)),
        ):
            np.testing.assert_array_equal(found.counts, counts)
            np.testing.assert_allclose(found.live_shots, live, rtol=0, atol=1e-5)

        ticks = range(start, min(start + width * bins, gate[1]))
        expected = np.zeros((5, 2, bins * width))
        for own in slices_of(shots):
            for part in range(2):
                sums = tl.nelson_aalen(
                    own[part::2], detections, holdoff, ticks, weights.BRIDGE_PHOTONS
                )
                expected[:, part, : len(ticks)] += sums
        expected = expected.reshape(5, 2, bins, width).sum(axis=3)
        expected[2:4] /= width
        names = "weights", "squares", "covered_shots", "blind_shots", "bridged"
        for name, sums in zip(names, expected, strict=True):
            found = getattr(histogram.weighted, name)
            np.testing.assert_allclose(found, sums, rtol=1e-5, atol=1e-5, err_msg=name)
    check_any_chunking(make, words, rng)


def test_a_long_slice_is_bridged_by_the_photons_just_after_it_wakes():
    rng = random.Random(1)
    photons = sorted(rng.randrange(4 * 3000) for _ in range(2500))
    words = tl.t3_words([(*divmod(time, 3000), 0) for time in photons])
    options = {"channel": 0, "deadtime_s": tl.seconds(4), "holdoff_s": tl.seconds(6.5)}
    (stretch,) = tl.profiles(Histogrammer(tl.t3(3000), tl.grid(0, 1, 900), **options), words)
    shots, detections = [(0, 3000), (6000, 9000)], [time + HALF for time in photons]
    near = [time for time in detections if (time + 50) % 6000 < 1000]
    sums = tl.nelson_aalen(shots, near, Fraction(13, 2), range(900), weights.BRIDGE_PHOTONS)
    assert stretch.histogram.weighted.counts[0].sum() > 2 * weights.BRIDGE_PHOTONS
    np.testing.assert_allclose(stretch.histogram.weighted.bridged[0], sums[4], atol=1e-5)


def mean_flux_hz(histogram):
    weighted = histogram.weighted
    return weighted.weights.sum(axis=0) / weighted.covered_shots.sum(axis=0) / histogram.grid.bin_s


def simulated(scene, shots, grid, **options):
    options = {"channel": 0, "deadtime_s": scene.deadtime_s[0], **options}
    words = np.concatenate(list(simulate_records(scene, shots, seed=5)))
    (stretch,) = tl.profiles(Histogrammer(scene.format, grid, **options), words)
    return stretch.histogram


@pytest.mark.parametrize("peak_hz", [1e8, 1e9, 2.5e9])
def test_the_wall_gives_its_photons_in_bins_twenty_times_as_wide(peak_hz):
    scene = make_scene("wall", peak_hz=peak_hz, background_hz=0)
    histogram = simulated(scene, 150_000, Grid(0, 10e-9, 10))
    photons = peak_hz * 0.5e-9 * math.sqrt(2 * math.pi)
    assert mean_flux_hz(histogram).sum() * 10e-9 == pytest.approx(photons, rel=0.02)


@pytest.mark.parametrize(
    ("deadtime_s", "holdoff_s", "way"),
    [(30e-9, None, "T2"), (29.6e-9, None, "T3"), (29.3e-9, None, "folded"), (30e-9, 33e-9, "T3")],
)
def test_light_that_changes_gives_its_mean_even_with_ticks_of_a_nanosecond(
    deadtime_s, holdoff_s, way
):
    """Half a tick's error in the live time would be 7 % here."""
    light = Light(np.array([0, 1e-6]), lambda _, time_s: [150e6 if time_s < 1 else 30e6], 1024)
    fields = {"sync_rate_hz": 10_240, "tick_s": 1e-9, "mode": "T3" if way == "T3" else "T2"}
    scene = Scene(light, (0, 1e-6), 1e-7, (deadtime_s,), **fields)
    options = {"holdoff_s": holdoff_s, "sync_rate_hz": 10_240 if way == "folded" else None}
    histogram = simulated(scene, 20_480, Grid(1e-7, 8e-7, 1), **options)
    assert mean_flux_hz(histogram)[0] == pytest.approx(90e6, rel=0.01)
    assert histogram.total_counts[0] / histogram.live_s.sum() < 65e6


def test_a_hold_off_of_tau_leaves_out_close_pairs_alone():
    words = tl.t2_words([(0, SYNC), (1, 0), (10, 0), (20, 0), (40, SYNC)])
    options = {"channel": 0, "deadtime_s": tl.seconds(10.4)}
    for holdoff_s in (None, tl.seconds(10.4)):
        grid = tl.grid(0, 10, 4)
        (stretch,) = tl.profiles(Histogrammer(tl.T2, grid, holdoff_s=holdoff_s, **options), words)
        histogram = stretch.histogram
        assert (histogram.holdoff_s, histogram.close_pairs) == (options["deadtime_s"], 1)
        assert histogram.counts[0].tolist() == [1, 1, 1, 0]
        assert histogram.weighted.counts[0].tolist() == [1, 0, 1, 0]
        np.testing.assert_array_equal(histogram.weighted.live_shots, histogram.live_shots)


@pytest.mark.parametrize("sync", [{}, {"sync_rate_hz": 4e6}])
def test_slices_cut_short_to_bound_memory_do_not_depend_on_chunks(short_slices, monkeypatch, sync):
    rng = random.Random(2)
    syncs = [(time, SYNC) for time in (*range(0, 400_000, 10_000), 10**11)]
    photons = [(int(rng.triangular(0, 400_000, 0)), 0) for _ in range(130)]
    photons += [(5 * 10**10 + 5 * i, 0) for i in range(25)]  # In a pause
    words = tl.t2_words(sorted(syncs + photons))
    make = partial(
        Histogrammer, tl.T2, tl.grid(0, 500, 20), channel=0, deadtime_s=tl.seconds(900), **sync
    )
    (roomy,) = tl.profiles(make(), words)
    for laser in (periodic, synced):
        monkeypatch.setattr(laser, "MOST_EVENTS", 12)
    (tight,) = tl.profiles(make(), words)
    np.testing.assert_array_equal(tight.histogram.counts, roomy.histogram.counts)
    np.testing.assert_array_equal(tight.histogram.live_shots, roomy.histogram.live_shots)
    assert (tight.histogram.weighted.weights != roomy.histogram.weighted.weights).any()
    check_any_chunking(make, words, rng)
