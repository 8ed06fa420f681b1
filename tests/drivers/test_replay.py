from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from drivers import replay
from drivers.recordings import PtuWriter
from drivers.replay import ReplaySource
from drivers.source import Chunk, Fault, Gap, SourceError, SourceInfo
from processing.errors import InputError
from processing.formats import RecordFormat, RecordType
from tests.drivers.clock import Clock
from tests.drivers.recordings.samples import WRAP, by_record, joined

THEN = datetime(2020, 1, 1, tzinfo=UTC)
INFO = SourceInfo(
    RecordFormat(RecordType.TIMEHARP260P_T3, 25e-12, 1e-3), THEN, {"serial": "1"}, {0: 24e-9}
)
SECOND = np.arange(1001, dtype=np.uint32)  # A photon at every shot, from 0 to 1 s
DROPPED = frozenset({Fault.EVENTS_DROPPED})


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr(replay, "time", clock := Clock())
    return clock


@pytest.fixture
def play(tmp_path, clock):
    def play(chunks, speed, duration_s=None, stop=lambda: False):
        with PtuWriter(tmp_path / "run.ptu", INFO) as writer:
            for chunk in chunks:
                writer.write(chunk)
        source = ReplaySource(writer.path, speed, duration_s)
        info, played, times = source.open(), [], []
        for chunk in source.chunks(stop):
            played.append(Chunk(chunk.records.copy(), chunk.faults, chunk.gap))
            times.append(clock.now)
        assert source.status()["warnings"] == []
        source.close()
        source.close()
        return info, played, np.array(times)

    return play


@pytest.mark.parametrize("speed", [0.1, 1, 4, 1000])
def test_records_are_never_early_and_at_most_a_step_late(play, speed):
    _, chunks, times = play([Chunk(SECOND)], speed)
    assert np.array_equal(joined(chunks), SECOND)
    late_s = np.repeat(times, [len(chunk.records) for chunk in chunks]) - SECOND * 1e-3 / speed
    assert 0 <= late_s.min() <= late_s.max() <= 0.0101
    assert speed > 5 or max(len(chunk.records) for chunk in chunks) <= 11


def test_unpaced_takes_no_time_and_keeps_all_but_the_start(play):
    before = datetime.now(UTC)
    info, chunks, times = play([Chunk(SECOND)], None)
    assert (joined(chunks).tolist(), times[-1]) == (SECOND.tolist(), 0)
    assert info == SourceInfo(INFO.format, info.started_at, INFO.settings, INFO.input_deadtime_s)
    assert before <= info.started_at <= datetime.now(UTC)


def test_silence_gives_empty_chunks_and_a_prompt_stop(play, clock):
    records = np.array([0, WRAP | 1000, 5], np.uint32)
    _, chunks, times = play([Chunk(records)], 1, stop=lambda: clock.now > 3)
    assert joined(chunks).tolist() == [0]
    assert np.diff(times).max() < 0.1
    assert clock.now < 3.02


@pytest.mark.parametrize("speed", [None, 2])
@pytest.mark.parametrize(("gap_at_s", "resumed_s"), [(60, 60), (0.2, 1)])
def test_marks_and_the_duration_carry_across_a_gap(play, speed, gap_at_s, resumed_s):
    def run(gap, end=None):
        return [Chunk(SECOND[:300]), Chunk(SECOND[300:], DROPPED), Chunk(SECOND[50:end], gap=gap)]

    info, chunks, times = play(run(Gap("time_limit", THEN + timedelta(0, gap_at_s))), speed, 1.4995)
    moved = Gap("time_limit", info.started_at + timedelta(0, resumed_s))
    assert by_record(chunks) == by_record(run(moved, 500))
    assert sum(chunk.gap is not None for chunk in chunks) == 1
    assert times[-1] == pytest.approx(1.5 / speed if speed else 0, abs=0.01)


def test_a_real_recording_is_cut_by_its_own_time(recordings):
    source = ReplaySource(recordings / "hydraharp_v2_t3.ptu", None, 4)
    period_s = source.open().format.sync_period_s
    records = joined(source.chunks(lambda: False))
    wraps = np.maximum(records[records >> 25 == 127] & 1023, 1).sum()
    assert 3.99 < wraps * 1024 * period_s < 4


def test_refusals(tmp_path):
    for speed, duration_s, field in ((0, 1, "speed"), (np.nan, 1, "speed"), (1, -1, "duration_s")):
        with pytest.raises(InputError) as refusal:
            ReplaySource(tmp_path, speed, duration_s)
        assert refusal.value.field == field
    with pytest.raises(SourceError, match=r"cannot replay.*gone"):
        ReplaySource(tmp_path / "gone.ptu", 1, None).open()
