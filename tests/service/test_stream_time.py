"""When profiles lie: by the computer's clock, across a laser's pause, and in a whole recording."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from drivers.recordings import open_recording
from drivers.replay import ReplaySource
from drivers.source import Chunk, ClockReading, SourceInfo
from processing.profiles import Grid
from service.acquisition.clock_reader import ClockReader
from service.analysis.plan import Plan
from service.analysis.recipe import Recipe
from service.analysis.stream import ProfileStream
from service.pipeline import checkpoint
from tests.processing import timeline as tl
from tests.service.samples import START, write

PERIOD_S = 0.01
PERIOD = round(PERIOD_S / tl.TICK_S)
GRID = Grid(0.0, 1e-9, 20)


def t2_chunks(shots):
    """A chunk for each shot, of its sync and one photon."""
    words = tl.t2_words([(n * PERIOD + d, c) for n in shots for d, c in ((1, tl.SYNC), (90, 0))])
    return np.split(words, np.flatnonzero(words >> 25 == 0)[:-1] + 1)


def t3_chunks(count):
    words = tl.t3_words([(shot, 90, 0) for shot in range(count)])
    return np.split(words, np.flatnonzero(words >> 25 == 0)[:-1] + 1)


def recorded(path, format, chunks, read_at_s, stalls=False):
    """As the recorder writes them, each chunk read at its time on the computer's clock."""
    clock, reading, written = ClockReader(), None, []
    for records, passed_s in zip(chunks, read_at_s, strict=True):
        written.append(Chunk(records, clock=reading))
        if not stalls:  # It has just looked, and found nothing.
            clock.after(0, float(passed_s))
        reading = clock.after(records.size, float(passed_s))
    return write(path, SourceInfo(format, START), *written)


def analysed(path, info=None, **recipe):
    """The profiles and the warnings, with a checkpoint after every chunk."""
    recording = open_recording(path)
    if recording.info.format.mode == "T2":
        recipe["laser_period_s"] = PERIOD_S
    plan = Plan(Recipe(deadtime_s=1e-9, **recipe), GRID)
    profiles, saved = [], None
    for chunk in recording.chunks():
        checkpoint.resume(stream := ProfileStream(info or recording.info, plan), saved)
        profiles += stream.feed(chunk)
        saved = checkpoint.save(stream)
    return [*profiles, *stream.finish()], " ".join(stream.warnings())


def seconds(profiles):
    return np.array([(profile.time - START).total_seconds() for profile in profiles])


@pytest.mark.parametrize("drift", [-5e-4, 5e-4])
def test_times_follow_the_computers_clock_and_not_the_late_readings(tmp_path, drift):
    shots = np.arange(20_000)
    true_s = shots * PERIOD_S * (1 + drift)
    read_at_s = np.where((true_s > 100) & (true_s < 108), 108, true_s)  # The recorder stalls.
    path = recorded(tmp_path / "a.ptu", tl.T2, t2_chunks(shots), read_at_s, stalls=True)
    profiles, warnings = analysed(path, shots_per_profile=500)
    assert seconds(profiles) == pytest.approx(true_s[250::500], abs=0.02)  # The drift is 0.1 s.
    assert warnings == ""

    profiles, _ = analysed(path, profile_s=7.0)
    ends_s = [p.time.timestamp() + p.duration_s / 2 for p in profiles[:-1]]
    assert (np.array(ends_s) + 3.5) % 7 == pytest.approx(
        3.5, abs=PERIOD_S + 0.02
    )  # A shot, and as above
    assert sum(profile.histogram.total_shots for profile in profiles) == shots.size


def test_times_catch_up_with_a_clock_that_is_set_back_and_never_run_backwards(tmp_path):
    true_s = np.arange(12_000) * PERIOD_S
    read_at_s = true_s - 20 * (true_s > 30)
    path = recorded(tmp_path / "a.ptu", tl.T2, t2_chunks(range(12_000)), read_at_s)
    found_s = seconds(analysed(path, shots_per_profile=50)[0])
    assert (np.diff(found_s) > 0).all()
    assert found_s[-1] == pytest.approx(read_at_s[-25], abs=0.02)


def test_a_t2_pause_of_an_hour_is_a_gap_and_a_warning(tmp_path):
    shots = [*range(130), *range(360_130, 360_330)]
    path = write(tmp_path / "a.ptu", SourceInfo(tl.T2, START), *t2_chunks(shots))
    profiles, warnings = analysed(path, shots_per_profile=100)
    assert [profile.histogram.total_shots for profile in profiles] == [100, 30, 100, 100]
    assert seconds(profiles) == pytest.approx([0.5, 1.15, 3601.8, 3602.8], abs=1e-3)
    assert "the laser stopped" in warnings


def test_a_live_t3_pause_moves_the_later_times_also_in_a_replay(tmp_path):
    true_s = np.arange(1000) * PERIOD_S + 60 * (np.arange(1000) >= 500)
    path = recorded(tmp_path / "a.ptu", tl.t3(PERIOD), t3_chunks(1000), true_s)
    profiles, warnings = analysed(path, shots_per_profile=100)
    assert seconds(profiles) == pytest.approx(true_s[50::100], abs=0.02)
    assert "jumped by 60.0 s" in warnings

    source = ReplaySource(path, speed=1000)
    info = source.open()
    clocks = [chunk.clock for chunk in source.chunks(lambda: False) if chunk.clock]
    assert clocks == [mark.clock for mark in open_recording(path).marks()]
    assert info.started_at > START + timedelta(days=1)
    assert ClockReading(65.0, after_silence=True) in clocks


@pytest.mark.parametrize(
    ("passed_s", "said"), [(10.0, None), (10.3, None), (9.0, "fires twice"), (70.0, "paused")]
)
def test_t3s_count_is_held_against_the_header(tmp_path, passed_s, said):
    info = SourceInfo(tl.t3(PERIOD), START)
    path = write(tmp_path / "a.ptu", info, *t3_chunks(1000))
    warnings = analysed(path, replace(info, lasted_s=passed_s))[1]
    assert said in warnings if said else warnings == ""


def test_t3s_count_is_held_against_the_clock_of_a_live_run(tmp_path):
    read_at_s = np.arange(1300) * PERIOD_S / 1.3
    path = recorded(tmp_path / "a.ptu", tl.t3(PERIOD), t3_chunks(1300), read_at_s)
    assert "fires twice" in analysed(path, shots_per_profile=100)[1]


def test_a_sync_that_doubles_after_a_million_records_is_warned_of(tmp_path):
    times = np.arange(1_100_000, dtype=np.int64) * 20
    times = np.insert(times, 1_099_000, times[1_098_999] + 2)
    words = (times | 1 << 31).astype(np.uint32)
    stream = ProfileStream(
        SourceInfo(tl.T2, START),
        Plan(Recipe(deadtime_s=0, laser_period_s=20 * tl.TICK_S), Grid(0.0, tl.TICK_S, 10)),
    )
    (profile,) = [*stream.feed(Chunk(words)), *stream.finish()]
    assert profile.histogram.total_shots == 1_100_000
    assert "1 sync came less than half a period" in " ".join(stream.warnings())


def test_a_t2_sync_divider_in_tauflux_own_file_is_warned_of(tmp_path):
    for format, warned in ((tl.T2, True), (tl.t3(PERIOD), False)):
        path = write(tmp_path / "a.ptu", SourceInfo(format, START, {"sync_divider": 4}))
        assert ("divider was 4" in " ".join(open_recording(path).warnings)) == warned
