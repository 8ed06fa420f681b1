"""Profiles by time, and lasers whose syncs double or pause."""

import random
from functools import partial
from itertools import accumulate, groupby, pairwise

import numpy as np
import pytest

from processing.errors import InputError
from processing.histogram import Histogrammer, Irregularities
from tests.processing import timeline as tl
from tests.processing.test_histogram_timeline import check_any_chunking
from tests.processing.timeline import HALF, MARKER, SYNC

PERIOD, PAUSE = 1000, 2 * 10**9
BINS = 0, 100, 10


def make(format=tl.T2, **options):
    options = {"channel": 0, "deadtime_s": tl.seconds(70), **options}
    return Histogrammer(format, tl.grid(*BINS), period_s=tl.seconds(PERIOD), **options)


@pytest.mark.parametrize("seed", range(30))
def test_doubled_syncs_open_no_shot_and_a_pause_is_a_gap(seed):
    rng = random.Random(seed)
    steps = [rng.choice([PERIOD + rng.randint(-99, 99)] * 12 + [2500, PAUSE]) for _ in range(30)]
    starts = list(accumulate([*steps, PAUSE], initial=rng.choice([500, PAUSE])))
    end, starts = starts[-1], starts[:-1]
    doubles = [time + rng.randint(0, 400) for time in starts if rng.random() < 0.3]
    photons = [(rng.choice(starts) + rng.randint(-200, 1200), rng.randrange(2)) for _ in range(60)]
    events = [(time, SYNC) for time in starts + doubles] + photons + [(end, MARKER)]
    words = tl.t2_words(sorted(events))
    slot, origin = rng.choice([700, 4321, 10**10]), rng.randrange(10**6)
    by_time = {"profile_s": tl.seconds(slot), "origin_s": tl.seconds(origin)}
    options = rng.choice([{}, {"shots_per_profile": 4}, by_time])

    profiles, paused = [], True
    for opened, following in pairwise([*starts, end]):
        if (
            paused
            or len(profiles[-1]) == options.get("shots_per_profile")
            or (
                options is by_time
                and (opened + origin) // slot != (profiles[-1][0][0] + origin) // slot
            )
        ):
            profiles.append([])
        paused = following - opened == PAUSE
        profiles[-1].append((opened, opened + PERIOD if paused else following))

    for channel in range(2):
        stretches = tl.profiles(histogrammer := make(channel=channel, **options), words)
        detections = [time + HALF for time, tag in photons if tag == channel]
        for stretch, shots in zip(stretches, profiles, strict=True):
            (opened, _), (_, closed) = shots[0], shots[-1]
            assert stretch.first_shot == starts.index(opened)
            times_s = tl.seconds(opened), tl.seconds(closed)
            assert (stretch.start_s, stretch.end_s) == pytest.approx(times_s, rel=1e-12, abs=0)
            assert stretch.doubled_syncs == sum(opened <= time < closed for time in doubles)
            counts, live = tl.timeline(shots, detections, 70, *BINS)
            np.testing.assert_array_equal(stretch.histogram.counts, counts)
            np.testing.assert_allclose(stretch.histogram.live_shots, live, rtol=0, atol=1e-5)
        assert all(a.end_record >= b.first_record for a, b in pairwise(stretches))
        syncs = len(doubles), steps.count(2500), steps.count(PAUSE) + 1, tl.seconds(max(steps))
        assert histogrammer.irregularities == Irregularities(*syncs, 0, 0, 0)
    check_any_chunking(partial(make, **options), words, rng)


def test_a_profile_closes_as_soon_as_the_records_show_a_pause():
    words = tl.t2_words([(0, SYNC), (PERIOD, SYNC), (PAUSE, 1)])
    (stretch,) = (histogrammer := make(shots_per_profile=100)).feed(words)
    assert (stretch.histogram.total_shots, list(histogrammer.finish())) == (2, [])


@pytest.mark.parametrize("way", ["T3", "folded"])
@pytest.mark.parametrize(
    ("slot", "origin"), [(10_000, 0), (10_000, 3000), (4321, 987_654), (300, 5)]
)
def test_a_steady_laser_is_cut_at_whole_multiples_of_the_profile_time(way, slot, origin):
    options = {"profile_s": tl.seconds(slot), "origin_s": tl.seconds(origin)}
    if way == "T3":
        histogrammer, words = make(tl.t3(PERIOD), **options), tl.t3_words([(59, 0, 0)])
    else:
        histogrammer = make(sync_rate_hz=4e10 / PERIOD, **options)
        words = tl.t2_words([(59_000, 0)])
    slots = groupby(range(60), lambda shot: (shot * PERIOD + origin) // slot)
    assert [s.first_shot for s in tl.profiles(histogrammer, words)] == [next(s) for _, s in slots]


@pytest.mark.parametrize(("shift", "firsts"), [(-2, [0, 10, 22, 32]), (2, [0, 10, 18, 28, 38])])
def test_moving_the_origin_moves_later_boundaries_and_makes_no_sliver(shift, firsts):
    histogrammer = make(tl.t3(PERIOD), profile_s=tl.seconds(10 * PERIOD))
    assert not list(histogrammer.feed(tl.t3_words([(5, 0, 0)])))
    assert histogrammer.elapsed_s == pytest.approx(tl.seconds(5 * PERIOD))
    histogrammer.origin_s = tl.seconds(shift * PERIOD)
    assert [s.first_shot for s in tl.profiles(histogrammer, tl.t3_words([(39, 0, 0)]))] == firsts


def test_stray_undefined_and_late_records_are_counted():
    words = tl.t3_words([(0, PERIOD, 0), (500, 5, 0), (3, 5, 0), (501, 0, 100), (502, 2000, 0)])
    tl.profiles(histogrammer := make(tl.t3(PERIOD)), words)
    assert histogrammer.irregularities == Irregularities(0, 0, 0, 0.0, 1, 1, 2)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"holdoff_s": tl.seconds(69)}, "holdoff_s"),
        ({"holdoff_s": float("nan")}, "holdoff_s"),
        ({"profile_s": 0}, "profile_s"),
        ({"profile_s": 1, "shots_per_profile": 5}, "profile_s"),
        ({"origin_s": float("inf")}, "origin_s"),
        ({"shot_cycle": 0}, "shot_cycle"),
        ({"shot_cycle": 2, "shot_phase": 2}, "shot_phase"),
        ({"gate_s": (2e-9, 1e-9)}, "gate_s"),
        ({"gate_s": (1e-6, 2e-6)}, "gate_s"),
    ],
)
def test_refusals(options, field):
    with pytest.raises(InputError) as error:
        make(**options)
    assert error.value.field == field
