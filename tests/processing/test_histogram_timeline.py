"""Y and Z against a brute-force timeline, on seeded random streams."""

import io
import math
import random
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
import pytest

from processing.errors import InputError
from processing.formats import RecordFormat, RecordType
from processing.histogram import Histogrammer
from tests.processing import timeline as tl
from tests.processing.timeline import HALF, MARKER, SYNC

SEEDS = range(120)


class Case:
    """Random settings, small enough that ties and edges come up all the time."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.scale = scale = rng.choice([1, 1, 1, 100])
        self.period = rng.randint(2, 40) * scale
        self.deadtime = scale * rng.choice(
            [
                0,
                rng.randint(1, 12),
                *(Fraction(rng.randint(1, n), 1000) for n in (999, 9999, 150000)),
            ]
        )
        self.start = rng.choice([0, rng.randrange(self.period)])
        self.width = rng.randint(1, 6 * scale)
        self.bins = rng.randint(1, 12)
        self.shots = rng.randint(1, 24)
        self.per_profile = rng.choice([None, 1, 2, 3, 7])
        self.photons = round(self.shots * rng.choice([0, 0.2, 1, 3]))

    def maker(self, format, offset=0, **sync):
        return partial(
            Histogrammer,
            format,
            tl.grid(offset + self.start, self.width, self.bins),
            channel=0,
            deadtime_s=tl.seconds(self.deadtime),
            shots_per_profile=self.per_profile,
            **sync,
        )

    def check(self, make, words, edges, detections, offset=0, blinding=()):
        stretches = tl.profiles(make(), words)
        step = self.per_profile or len(edges)
        assert [s.first_shot for s in stretches] == list(range(0, len(edges) - 1, step))
        for stretch in stretches:
            own = edges[stretch.first_shot : stretch.first_shot + step + 1]
            bins = offset + self.start, self.width, self.bins
            counts, live = tl.timeline(pairwise(own), detections, self.deadtime, *bins, blinding)
            histogram = stretch.histogram
            assert histogram.shots.tolist() == [len(own) // 2, (len(own) - 1) // 2]
            np.testing.assert_array_equal(histogram.counts, counts)
            shots = np.maximum(histogram.shots, 1)[:, None]
            np.testing.assert_allclose(
                histogram.live_shots / shots, live / shots, rtol=0, atol=1e-6
            )
            assert stretch.start_s == pytest.approx(tl.seconds(own[0]), rel=1e-12, abs=0)
        check_any_chunking(make, words, self.rng)
        return stretches


def check_any_chunking(make, words, rng):
    whole = tl.as_bytes(tl.profiles(make(), words))
    if words.size < 200:
        assert tl.as_bytes(tl.profiles(make(), words, range(words.size))) == whole
    found, histogrammer = [], make()
    for chunk in np.split(words, sorted(rng.choices(range(words.size + 1), k=3))):
        found += histogrammer.feed(chunk)
        stored = io.BytesIO()
        np.savez(stored, **histogrammer.snapshot())
        stored.seek(0)
        histogrammer = make()
        histogrammer.restore(dict(np.load(stored, allow_pickle=False)))
    assert tl.as_bytes([*found, *histogrammer.finish()]) == whole


def disordered(events, rng, ticks):
    """In order of time, give or take `ticks`, with ties either way; never across an overflow."""
    return sorted(events, key=lambda event: (event[0] >> 25, event[0] + rng.uniform(0, ticks)))


def check_record_ranges(stretches, edges, record_times, deadtime):
    """`record_times` maps the index of each photon and sync record to its time."""
    for stretch in stretches:
        opened = edges[stretch.first_shot]
        closed = edges[stretch.first_shot + stretch.histogram.total_shots]
        for index, time in record_times.items():
            if opened - deadtime <= time <= closed:
                assert stretch.first_record <= index < stretch.end_record


@pytest.mark.parametrize("seed", SEEDS)
def test_t2_with_a_laser_that_jitters_and_pauses(seed):
    case = Case(seed)
    rng = case.rng
    jitter = rng.choice([0, case.period // 4, case.period])
    lengths = [
        rng.choice([case.period + rng.randint(-jitter, jitter)] * 9 + [rng.randint(1, 2**27)])
        for _ in range(case.shots - 1)
    ]
    syncs = list(accumulate(lengths, initial=rng.choice([case.period, 2**25 - 20, 2**55])))
    photons = [
        rng.choice(syncs) + rng.randint(-case.period, case.period) for _ in range(case.photons)
    ]
    sync_channel = rng.choice([None, 2])
    events = [(time, sync_channel or SYNC) for time in syncs] + [(time, 0) for time in photons]
    noise = [1, MARKER, SYNC if sync_channel else 2]
    events += [(rng.choice(syncs) + rng.randint(0, 5), rng.choice(noise)) for _ in range(5)]
    events = disordered(events, rng, rng.choice([0.9, 10, 12_000]))
    words = tl.t2_words(events)

    seen = max(time for time, _ in events) + 1 - syncs[-1]
    last_length = max(seen, max(lengths, default=0) or 10**9)
    edges = [*syncs, syncs[-1] + last_length]
    make = case.maker(tl.T2, sync_channel=sync_channel)
    stretches = case.check(make, words, edges, [time + HALF for time in photons])

    indices = np.flatnonzero(words >> 25 != tl.OVERFLOW)
    times = {i: t for i, (t, tag) in zip(indices, events, strict=True) if tag not in noise}
    check_record_ranges(stretches, edges, times, case.deadtime)
    early = [time for time in photons if time < syncs[0]]
    pairs = tl.close_pairs(photons, case.deadtime) - tl.close_pairs(early, case.deadtime)
    assert sum(s.histogram.close_pairs for s in stretches) == pairs
    tl.profiles(histogrammer := make(), words)
    assert histogrammer.photons_before_first_shot == len(early)


@pytest.mark.parametrize("seed", SEEDS)
def test_t2_folded_at_a_rate(seed):
    case = Case(seed)
    rng = case.rng
    rate_hz = math.floor(4e10 / (case.period + rng.choice([0, 0.5, rng.random()])))
    if seed % 5 == 0 and case.scale == 1:
        rate_hz = rng.choice([16 * 10**7, 64 * 10**7, 128 * 10**7, 32 * 10**8])  # Ties
        case.start %= 12
    period = Fraction(4 * 10**10, rate_hz)
    photons = [rng.randrange(math.ceil(case.shots * period)) for _ in range(case.photons)]
    events = [(time, 0) for time in photons] + [(rng.randrange(case.period), SYNC)]
    events = disordered(events, rng, rng.choice([0.9, 1000]))
    last = max(time for time, _ in events)
    edges = [shot * period for shot in range(tl.fold_shot(last, period) + 2)]
    edges[-1] = min(edges[-1], last + 1)

    make = case.maker(tl.T2, sync_rate_hz=float(rate_hz))
    stretches = case.check(make, tl.t2_words(events), edges, [time + HALF for time in photons])
    assert sum(s.histogram.close_pairs for s in stretches) == tl.close_pairs(photons, case.deadtime)
    times = {index: time + HALF for index, (time, tag) in enumerate(events) if tag == 0}
    check_record_ranges(stretches, edges, times, case.deadtime)


@pytest.mark.parametrize("seed", SEEDS)
def test_t3_with_any_period_and_offset(seed):
    case = Case(seed)
    rng = case.rng
    offset = rng.choice([0, 0, 3, Fraction(rng.randint(1, 9999), 1000)])
    period = offset + case.period + rng.choice([0, HALF, Fraction(rng.randint(1, 999), 1000)])
    latest = case.period + rng.choice([0, 0, 3, 100])  # Some come later than the period.
    photons = [(rng.randrange(case.shots), rng.randint(0, latest), 0) for _ in range(case.photons)]
    events = [*photons, (case.shots - 1, 0, MARKER), (rng.randrange(case.shots), 1, 1)]
    events.sort(key=lambda event: event[0] + rng.uniform(0, 1.5))

    times, detections, blinding = {}, [], []
    for index, (shot, dtime, tag) in enumerate(events):
        if tag == 0:
            times[index] = shot * period + min(offset + dtime + HALF, period - Fraction(1, 10**12))
            (detections if offset + dtime < period else blinding).append(times[index])
    edges = [shot * period for shot in range(case.shots + 1)]
    make = case.maker(tl.t3(period, offset), offset)
    stretches = case.check(make, tl.t3_words(events), edges, detections, offset, blinding)
    check_record_ranges(stretches, edges, times, case.deadtime)


@pytest.mark.parametrize("rate_hz", [14_300.0, 14_200.123, 79_999_999.7])
def test_folding_does_not_drift_in_six_weeks_of_picoseconds(rate_hz):
    rng = random.Random(1)
    period = 10**12 / Fraction(str(rate_hz))
    shots = sorted(rng.randrange(int(rate_hz * 86_400 * 42)) for _ in range(300))
    photons = [math.ceil(shot * period - HALF) + rng.randrange(4) for shot in shots]
    expected = np.zeros((2, 4), dtype=int)
    for shot, time in zip(shots, photons, strict=True):
        expected[shot % 2, math.floor(time + HALF - shot * period)] += 1

    histogrammer = Histogrammer(
        RecordFormat(RecordType.HYDRAHARP2_T2, 1e-12),
        tl.grid(0, Fraction(1, 25), 4),
        channel=0,
        deadtime_s=80e-9,
        sync_rate_hz=rate_hz,
    )
    (stretch,) = tl.profiles(histogrammer, tl.t2_words([(time, 0) for time in photons]))
    np.testing.assert_array_equal(stretch.histogram.counts, expected)
    assert stretch.histogram.total_shots == shots[-1] + 1


@pytest.mark.parametrize("sync", [{}, {"sync_rate_hz": 1.43e6}])
def test_long_streams_with_stray_records_do_not_depend_on_chunks(sync):
    rng = np.random.default_rng(2)
    times = np.cumsum(rng.integers(0, 400, 100_000)) + rng.integers(0, 4000, 100_000)
    times[rng.integers(1000, 100_000, 20)] //= 2
    words = (rng.choice([0, 0, 1, SYNC], times.size) << 25 | times).astype(np.uint32)
    make = partial(
        Histogrammer, tl.T2, tl.grid(0, 7, 99), channel=0, deadtime_s=3e-9, shots_per_profile=97
    )
    check_any_chunking(partial(make, **sync), words, random.Random(3))


@pytest.mark.parametrize("record_type", RecordType)
def test_random_words_give_sound_histograms_or_a_refusal(record_type):
    rng = np.random.default_rng(int(record_type))
    format = RecordFormat(record_type, tl.TICK_S, 1e-7 if record_type.mode == "T3" else None)
    sync = {"sync_channel": 1} if record_type.mode == "T2" else {}
    words = rng.integers(0, 2**32, 20_000, dtype=np.uint32)
    words[rng.random(words.size) < 0.7] &= 0x1300_FFFF
    make = partial(
        Histogrammer,
        format,
        tl.grid(0, 80, 50),
        channel=0,
        deadtime_s=30e-9,
        shots_per_profile=3 if sync else 10**6,
        **sync,
    )
    stretches = tl.profiles(make(), words)
    assert stretches
    for histogram in (stretch.histogram for stretch in stretches):
        assert (histogram.counts >= 0).all()
        assert (histogram.live_shots <= histogram.shots[:, None] * (1 + 1e-6)).all()
    check_any_chunking(make, words, random.Random(4))


def test_overflows_without_end_are_refused():
    histogrammer = Histogrammer(tl.T2, tl.grid(0, 1, 5), channel=0, deadtime_s=0, sync_rate_hz=1e4)
    with pytest.raises(InputError, match="add up to months"):
        tl.profiles(histogrammer, np.full(10_000, 0xFFFF_FFFF, dtype=np.uint32))


@pytest.mark.parametrize("record_type", RecordType)
@pytest.mark.parametrize("shots_per_profile", [50, None])
def test_many_records_at_once_equal_one_at_a_time(record_type, shots_per_profile):
    rng = np.random.default_rng(int(record_type))
    t3, pico = record_type.mode == "T3", "PICOHARP" in record_type.name
    size, channels = 3000, rng.choice([0, 0, 0, 1, 2], 3000) + (pico and t3)
    if t3:
        shots = np.sort(rng.integers(0, 1000, (size // 100, 100)) // 20, axis=1).ravel()
        dtimes = np.sort(shots.reshape(-1, 100) * 200 + rng.integers(0, 200, (30, 100))) % 200
        words = dtimes.ravel() << (16 if pico else 10) | shots
    else:
        words = np.cumsum(rng.integers(0, 60, (size // 100, 100)), axis=1).ravel()
        words += rng.random(size) < 0.01  # Now and then a step back
    words |= channels << (28 if pico else 25)
    words[99::100] = 0xF000_0000 if pico else 0xFE00_0000 | rng.integers(0, 3, size // 100)
    words[50::700] = 0xF001_0001 if pico else 0x8200_0000  # Markers
    make = partial(
        Histogrammer,
        RecordFormat(record_type, tl.TICK_S, tl.seconds(199.7) if t3 else None),
        tl.grid(3, 2, 20),
        channel=0,
        deadtime_s=tl.seconds(7.3),
        shots_per_profile=shots_per_profile and shots_per_profile * (1001 if t3 else 1),
        sync_channel=None if t3 else 2,
    )
    words = words.astype(np.uint32)
    whole = tl.profiles(make(), words)
    assert sum(s.histogram.counts.sum() for s in whole) > 100
    assert tl.as_bytes(whole) == tl.as_bytes(tl.profiles(make(), words, range(size)))
    assert tl.as_bytes(whole) == tl.as_bytes(tl.profiles(make(), words, range(0, size, 97)))


@pytest.mark.parametrize("mode", ["T2", "T3"])
@pytest.mark.parametrize("seed", range(6))
def test_long_orderly_streams_of_sparse_photons(mode, seed):
    case = Case(seed)
    rng = case.rng
    case.start, case.width, case.bins = rng.randint(0, 9), rng.randint(1, 9), 8
    case.deadtime, case.per_profile = Fraction(rng.randint(10, 150), 10), [None, 300][seed % 2]
    jitter = 30 * (mode == "T2" and seed > 2)
    edges = list(accumulate((100 + rng.randint(-jitter, jitter) for _ in range(700)), initial=0))
    photons = sorted(rng.randrange(edges[-2]) for _ in range(600))
    if mode == "T2":
        events = [(time, SYNC) for time in edges[:-1]] + [(time, 0) for time in photons]
        words, format = tl.t2_words(disordered(events, rng, 0.9)), tl.T2
        edges[-1] = edges[-2] + 100
    else:
        events = [(*divmod(time, 100), 0) for time in photons] + [(699, 0, MARKER)]
        words, format = tl.t3_words(events), tl.t3(100)
    case.check(case.maker(format), words, edges, [time + HALF for time in photons])


@pytest.mark.parametrize("mode", ["T2", "T3"])
@pytest.mark.parametrize("seed", range(12))
def test_photons_in_hundreds_of_bins_equal_one_at_a_time(mode, seed):
    """The deadtime ends anywhere in a bin, and may be thousands of bins long."""
    rng = random.Random(seed)
    width, bins = rng.choice([1, 2, 7, 30]), rng.choice([127, 128, 129, 300])
    start = rng.choice([0, 5, 2000])
    deadtime = rng.choice([0, 3 * width, 3 * width - 0.5, 3 * width - 0.25, rng.uniform(0, 900)])
    deadtime = 2**15 * width + 0.3 if seed == 0 else deadtime
    period = 2**15 + 2 * math.ceil(deadtime)
    photons = sorted((rng.randrange(400), rng.randrange(start + 320 * width)) for _ in range(900))
    if mode == "T2":
        syncs = [(shot * period, SYNC) for shot in range(400)]
        events = sorted([*syncs, *((shot * period + tick, 0) for shot, tick in photons)])
        format, words = tl.T2, tl.t2_words(events)
    else:
        format, words = tl.t3(period), tl.t3_words([(*photon, 0) for photon in photons])
    options = {"channel": 0, "deadtime_s": tl.seconds(deadtime), "shots_per_profile": 77}
    make = partial(Histogrammer, format, tl.grid(start, width, bins), **options)
    whole = tl.profiles(make(), words)
    assert sum(s.histogram.counts.sum() for s in whole) > 20
    assert tl.as_bytes(whole) == tl.as_bytes(tl.profiles(make(), words, range(words.size)))
    check_any_chunking(make, words, rng)


@pytest.mark.parametrize("width", [2**24, 2**26, 2**29])
def test_many_photons_late_in_one_wide_bin_overflow_nothing(width):
    shots, deadtime = 40_000, width // 4
    events = [(3 * width * shot, SYNC) for shot in range(shots)]
    events += [(time + width - 1, 0) for time, _ in events]
    histogrammer = Histogrammer(
        tl.T2, tl.grid(0, width, 2), channel=0, deadtime_s=tl.seconds(deadtime)
    )
    (stretch,) = tl.profiles(histogrammer, tl.t2_words(sorted(events)))
    assert stretch.histogram.total_counts.tolist() == [shots, 0]
    live = [1 - 0.5 / width, 1 - (deadtime - 0.5) / width]
    np.testing.assert_allclose(stretch.histogram.active_fraction, live, rtol=0, atol=1e-6)
