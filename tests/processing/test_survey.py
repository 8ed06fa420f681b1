import json

import numpy as np
import pytest

from processing.simulation import make_scene, simulate_records
from processing.survey import Survey, Tally
from tests.processing import timeline as tl
from tests.processing.timeline import MARKER, SYNC, T2, TICK_S


def summarise(format, *chunks, **sync):
    survey = Survey(format, **sync)
    for chunk in chunks:
        survey.feed(chunk)
    return survey.summary()


@pytest.mark.parametrize(("format", "syncs"), [(T2, 2), (tl.t3(100), 2 * 2001)])
def test_tally_goes_on_over_gaps_and_snapshots(format, syncs):
    if format is T2:
        words, length = tl.t2_words([(1, SYNC), (5, MARKER), (2**26, 3)]), 2**26
    else:
        words, length = tl.t3_words([(1, 0, MARKER), (2000, 7, 3)]), 2001 * 100
    tally = Tally(format)
    for _ in range(2):
        for word in words:
            tally.feed(word[None])
            tally = Tally.restore(format, json.loads(json.dumps(tally.snapshot())))
        tally.restart()
    assert (tally.records, tally.photons) == (2 * words.size, {3: 2})
    assert (tally.syncs, tally.markers) == (syncs, 2)
    assert tally.duration_s == pytest.approx(2 * length * TICK_S)


def test_time_passes_in_the_dark():
    tally = Tally(T2)
    tally.feed(np.full(1001, 0xFE00_0001, dtype=np.uint32))
    assert tally.duration_s == pytest.approx(1000 * 2**25 * TICK_S)


def test_an_empty_stream():
    summary = summarise(T2, np.empty(0, np.uint32))
    assert (summary.records, summary.photons, summary.duration_s) == (0, {}, 0)
    assert (summary.sync_period_s, summary.signal_window_s, summary.warnings) == (None, {}, [])


@pytest.mark.parametrize("sync_channel", [None, 1])
@pytest.mark.parametrize("jitter", [0, 1.5, 40_000])
def test_period_and_jitter_leave_out_pauses_and_double_triggers(sync_channel, jitter):
    regular = np.round(np.random.default_rng(1).normal(2**21, jitter, 3000)).astype(int)
    intervals = np.insert(regular, [0, 900, 2000], [4 * 10**10, 2**22, 300])
    words = tl.t2_words([(int(time), sync_channel or SYNC) for time in np.cumsum([5, *intervals])])
    summary = summarise(T2, words, sync_channel=sync_channel)
    assert summary == summarise(T2, *np.array_split(words, 7), sync_channel=sync_channel)
    assert (summary.syncs, summary.sync_gaps) == (3004, 2)
    assert summary.sync_period_s == pytest.approx(regular.mean() * TICK_S, rel=1e-12, abs=0)
    assert summary.sync_jitter_s == pytest.approx(regular.std() * TICK_S, rel=1e-6, abs=0)
    assert summary.longest_sync_gap_s == pytest.approx(1.0)
    assert "skipped 2 times, for up to 1 s" in summary.warnings[0]
    assert "1 sync came less than half a period" in summary.warnings[1]


def test_no_interval_spans_a_gap():
    survey = Survey(T2)
    for start in 0, 215:
        survey.feed(tl.t2_words([(start, SYNC), (start, 0), (start + 200, SYNC), (start + 200, 0)]))
        survey.restart()
    summary = survey.summary()
    assert (summary.sync_period_s, summary.shortest_gap_s[0]) == pytest.approx((5e-9, 5e-9), abs=0)
    assert summary.warnings == []


@pytest.mark.parametrize(
    ("format", "words", "cause"),
    [
        (T2, tl.t2_words([(9000, 0), (1000, 1)]), "200 ns at 1 record, as channel offsets"),
        (T2, tl.t2_words([(401_000, 0), (1000, 0)]), "10 µs at 1 record, too far"),
        (T2, tl.t2_words([(5, 100), (5, 126)]), "skipped 2 records that timeharp260p-t2"),
        (T2, np.full(9000, 0xFFFF_FFFF, dtype=np.uint32), "months"),
        (tl.t3(99.5), tl.t3_words([(0, 99, 0), (1, 100, 0)]), "1 photon came later than"),
        (tl.t3(100, 10), tl.t3_words([(0, 89, 0), (1, 90, 0)]), "1 photon came later than"),
    ],
)
def test_warnings(format, words, cause):
    (warning,) = summarise(format, words).warnings
    assert cause in warning


@pytest.mark.parametrize(
    ("name", "mode", "shots", "inner_s", "outer_s"),
    [
        ("wall", "T2", 250, (30.2e-9, 32e-9), (27e-9, 36e-9)),
        ("wall", "T3", 20_000, (30e-9, 32.3e-9), (27e-9, 36e-9)),
        ("extended", "T2", 2000, (0.48e-6, 1.52e-6), (0, 2.2e-6)),
        ("cloud", "T2", 1000, (0.5e-6, 11.5e-6), (0, 21e-6)),
    ],
)
def test_the_signal_window_holds_the_return(name, mode, shots, inner_s, outer_s):
    scene = make_scene(name, mode=mode)
    first, last = summarise(scene.format, *simulate_records(scene, shots, 1)).signal_window_s[0]
    assert outer_s[0] <= first <= inner_s[0]
    assert inner_s[1] <= last <= outer_s[1]


@pytest.mark.parametrize("photons", [1, 30, 1000, 300_000])
@pytest.mark.parametrize("rate_hz", [3e3, 1e5, 3.3e6, 7.7e8])
def test_steady_light_has_no_signal_window(photons, rate_hz):
    times = np.sort(np.random.default_rng(photons).integers(0, 2**25, photons, dtype=np.uint32))
    assert summarise(T2, times, sync_rate_hz=rate_hz).signal_window_s == {}


@pytest.mark.parametrize(("echoes", "share"), [(1, 1.0), (1, 0.3), (3, 1.0)])
def test_the_period_is_found_under_syncs_that_fire_again(echoes, share):
    shots = np.arange(2000) * 400_000
    doubled = shots[np.random.default_rng(2).random(shots.size) < share]
    times = np.sort(np.concatenate([shots, *(doubled + 3200 * (k + 1) for k in range(echoes))]))
    summary = summarise(T2, tl.t2_words([(int(time), SYNC) for time in times]))
    assert summary.sync_period_s == pytest.approx(400_000 * TICK_S, rel=1e-4)
    assert summary.sync_gaps == 0


@pytest.mark.parametrize(("period_s", "pause_s"), [(1e-3, 0.5), (1e-3, 3600), (1.0, 60)])
def test_the_tally_finds_pauses_but_takes_no_slow_laser_for_one(period_s, pause_s):
    shots_s = np.arange(50) * period_s
    last_s = shots_s[-1]
    times_s = np.concatenate([pause_s + shots_s, 2 * pause_s + last_s + shots_s])
    events = [(round(time_s / TICK_S), SYNC) for time_s in times_s]
    words = tl.t2_words([*events, (round((times_s[-1] + pause_s) / TICK_S), 0)])
    tally = Tally(T2)
    for chunk in np.array_split(words, 9):
        tally.feed(chunk)
        tally = Tally.restore(T2, json.loads(json.dumps(tally.snapshot())))
    began_s = [0, times_s[49], times_s[-1]]
    assert [pause.began_s for pause in tally.pauses] == pytest.approx(began_s)
    assert [p.ended_s - p.began_s for p in tally.pauses] == pytest.approx([pause_s] * 3)
