import errno
import os
import subprocess
import sys
import threading
from datetime import UTC, datetime
from io import FileIO

import numpy as np
import ptufile
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.recordings import (
    PtuWriter,
    StopReason,
    journal_path,
    open_recording,
    repair,
    standalone,
    upkeep,
)
from drivers.recordings import writer as writer_module
from drivers.source import Chunk, Fault, Gap, SourceInfo
from processing.errors import InputError
from processing.formats import Mode, RecordFormat, RecordType
from tests.drivers.recordings.samples import by_record, joined, ptu, save, t2_records
from tests.support import ROOT, wait_for

RECORDS = t2_records()
NOON = datetime(2026, 5, 3, 12, 0, 0, 123456, UTC)
INFO = SourceInfo(RecordFormat(RecordType.TIMEHARP260P_T2, 25e-12), NOON)
GAP = Gap("fifo_overrun", NOON)
NONE, DROPPED = frozenset(), frozenset({Fault.EVENTS_DROPPED})
OVERRUN = frozenset({Fault.FIFO_OVERRUN})
MARKED = [Chunk(RECORDS[:100]), Chunk(RECORDS[100:200], DROPPED), Chunk(RECORDS[200:], gap=GAP)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mesure d'été.ptu"


def write(path, chunks, info=INFO):
    with PtuWriter(path, info) as writer:
        for chunk in chunks:
            writer.write(chunk)
    return open_recording(path)


def download(path):
    size, blocks = standalone(path)
    copy = save(path.parent, b"".join(blocks), "download.ptu")
    assert copy.stat().st_size == size
    return open_recording(copy)


@pytest.mark.parametrize("record_type", RecordType)
def test_info_round_trips_and_ptufile_agrees(path, record_type, caplog):
    t3 = record_type.mode is Mode.T3
    info = SourceInfo(
        RecordFormat(record_type, 1e-10 / 3, 1 / 14_300.7 if t3 else None, 1.2345e-9 * t3),
        NOON,
        {"site": "Tromsø \0 雲", "inputs": [{"level_v": -0.05, "on": True}], "serial": None},
        {1: 24e-9},
    )
    recording = write(path, [Chunk(RECORDS[::2])], info)
    assert (recording.info, recording.warnings) == (info, [])
    assert download(path).path.read_bytes() == path.read_bytes()
    assert not journal_path(path).exists()
    with ptufile.PtuFile(path) as peer:
        assert np.array_equal(peer.read_records(), RECORDS[::2])
        assert (peer.record_type, peer.tcspc_resolution) == (record_type.value, info.format.tick_s)
        assert peer.global_resolution == (info.format.sync_period_s or info.format.tick_s)
        assert abs(peer.datetime.replace(tzinfo=UTC) - NOON).total_seconds() < 1e-5
        assert {"MeasDesc_AcquisitionTime", "CreatorSW_Version", "HW_Type"} <= set(peer.tags)
    assert caplog.records == []


def test_closing_notes_why_and_for_how_long(path):
    with PtuWriter(path, INFO) as writer:
        writer.write(Chunk(RECORDS))
        writer.close(StopReason.MANUAL, duration_s=1.5)
    with ptufile.PtuFile(path) as peer:
        assert (peer.tags["TTResult_StopReason"], peer.tags["TTResult_StopAfter"]) == (1, 1500)


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 3), st.frozensets(st.sampled_from(Fault)), st.booleans(), st.booleans()
        ),
        max_size=12,
    )
)
def test_following_reading_and_downloading_agree(tmp_path_factory, steps):
    path = tmp_path_factory.getbasetemp() / "followed.ptu"
    expected, followed, passing, gap = [], [], NONE, None
    with PtuWriter(path, INFO) as writer:
        follower = open_recording(path, growing=True)
        written = None
        for count, faults, has_gap, look in steps:
            chunk = Chunk(RECORDS[len(expected) :][:count], faults, GAP if has_gap else None)
            writer.write(chunk)
            if has_gap:
                passing, gap = NONE, GAP
            if has_gap or faults != written:
                passing |= faults
            written = faults
            for record in chunk.records.tolist():
                expected.append((record, faults | passing, gap))
                passing, gap = NONE, None
            if look:
                followed += by_record(follower.chunks(len(followed)))
                assert followed == expected
        assert by_record(download(path).chunks()) == expected
    for recording in (open_recording(path), download(path)):
        assert by_record(recording.chunks()) == expected
        assert (recording.marks(), recording.warnings) == (follower.marks(), [])


def test_a_fault_with_no_records_of_its_own_is_still_delivered(path):
    empty = RECORDS[:0]
    chunks = [Chunk(RECORDS[:5]), Chunk(empty, OVERRUN), Chunk(empty, gap=GAP)]
    chunks += [Chunk(RECORDS[5:9]), Chunk(empty, OVERRUN)]
    read = [(len(chunk.records), chunk.faults, chunk.gap) for chunk in write(path, chunks).chunks()]
    assert read == [(5, NONE, None), (0, OVERRUN, None), (4, NONE, GAP), (0, OVERRUN, None)]


def test_a_download_with_marks_opens_in_ptufile(path, caplog):
    write(path, MARKED)
    with ptufile.PtuFile(download(path).path) as peer:
        assert np.array_equal(peer.read_records(), RECORDS)
    assert caplog.records == []


def test_a_foreign_file_is_downloaded_as_it_is(tmp_path):
    for content in (ptu(RECORDS, TTResult_NumberOfRecords=0) + b"\1", b"any text"):
        assert b"".join(standalone(save(tmp_path, content))[1]) == content


def test_marks_too_many_for_a_header_are_merged(path, monkeypatch):
    chunks = [Chunk(RECORDS[n : n + 1], DROPPED if n % 3 else NONE) for n in range(90)]
    exact = by_record(write(path, [*chunks, MARKED[2]]).chunks())
    monkeypatch.setattr(upkeep, "MAX_HEADER_BYTES", 3000)
    copy = download(path)
    assert (len(copy.marks()) < 20, copy.warnings) == (True, [])
    for (record, faults, gap), merged in zip(exact, by_record(copy.chunks()), strict=True):
        assert (record, gap) == merged[::2]
        assert faults <= merged[1]


def test_flickering_faults_keep_the_journal_small_and_stay_flagged(path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(writer_module, "monotonic", lambda: now[0])
    with PtuWriter(path, INFO) as writer:
        for step in range(20_000):
            now[0] += 0.001
            writer.write(Chunk(RECORDS[:1], DROPPED if step % 2 else NONE))
        now[0] += 5
        writer.write(Chunk(RECORDS[:1]))
    recording = open_recording(path)
    assert 200 < len(recording.marks()) < 220
    faults = [faults for _, faults, _ in by_record(recording.chunks())]
    assert (set(faults[1::2]), faults[-1]) == ({DROPPED}, NONE)


def test_a_copy_keeps_every_mark(path):
    chunks = [Chunk(RECORDS[n : n + 1], DROPPED if n % 2 else NONE) for n in range(300)]
    with PtuWriter(path, INFO, merge_flicker=False) as writer:
        for chunk in chunks:
            writer.write(chunk)
    assert by_record(open_recording(path).chunks()) == by_record(chunks)


def test_the_first_stored_format_stays_readable(tmp_path):
    source = (
        b'{"record_type": "timeharp260p-t2", "tick_s": 2.5e-11, "sync_period_s": null, '
        b'"offset_s": 0.0, "started_at": "2026-05-03T12:00:00.123456+00:00", "settings": {}, '
        b'"input_deadtime_s": {}}'
    )
    own = {"Tauflux_Format": 1, "Tauflux_Source": source, "MeasDesc_Offset": 0}
    path = save(tmp_path, ptu(RECORDS, TTResult_SyncRate=0, **own))
    journal_path(path).write_text(
        '{"tauflux_journal": 1}\n'
        '{"record": 100, "time": "2026-05-03T12:00:01+00:00", "faults": ["events_dropped"]}\n'
        '{"record": 200, "time": "2026-05-03T12:00:02+00:00", "faults": [], "gap": '
        '{"reason": "fifo_overrun", "resumed_at": "2026-05-03T12:00:00.123456+00:00"}}\n'
    )
    recording = open_recording(path)
    assert (recording.info, by_record(recording.chunks())) == (INFO, by_record(MARKED))


def test_a_lost_stale_or_unreadable_journal_is_not_passed_over(path):
    write(path, MARKED)
    assert write(path, MARKED[:1]).marks() == []
    write(path, MARKED)
    for content, words in ((b'{"tauflux_journal": 2}\n', "upgrade"), (b"{}\n", "line 1.*damaged")):
        journal_path(path).write_bytes(content)
        with pytest.raises(InputError, match=words):
            open_recording(path)
    journal_path(path).unlink()
    assert "2 marks" in open_recording(path).warnings[0]


CHILD = """
import sys, numpy as np
from drivers.recordings import PtuWriter
from drivers.source import Chunk, Gap, SourceInfo
from processing.formats import RecordFormat, RecordType
from datetime import UTC, datetime
writer = PtuWriter(sys.argv[1], SourceInfo(RecordFormat(RecordType.TIMEHARP260P_T2, 25e-12)))
for n in range(20_000):
    gap = Gap("time_limit", datetime.now(UTC)) if n % 10 == 9 else None
    writer.write(Chunk(np.arange(n * 100 + 1, n * 100 + 101, dtype=np.uint32), gap=gap))
    if n == 500:
        print("numba" in sys.modules, flush=True)
input()
"""


def test_a_killed_writer_loses_nothing_that_it_wrote(path):
    command = [sys.executable, "-c", CHILD, path]
    with subprocess.Popen(
        command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        loads_numba = child.stdout.readline().strip()
        child.kill()
    assert loads_numba == b"False"
    count = repair(path)
    recording = open_recording(path)
    assert (count >= 50_100, recording.warnings) == (True, [])
    assert np.array_equal(joined(recording.chunks()), np.arange(1, count + 1))
    gaps = [chunk.records[0] - 1 for chunk in recording.chunks() if chunk.gap]
    assert gaps == list(range(900, count, 1000))


@pytest.mark.parametrize("tail", [b"\1\2\3", bytes(5000)])
@pytest.mark.parametrize("torn", [b'{"record": 3', bytes(100), b'{"rec\0\0\n'])
def test_repair_after_a_power_cut(path, tail, torn):
    crashed = path.with_name("crashed.ptu")
    with PtuWriter(path, INFO) as writer:
        for chunk in MARKED:
            writer.write(chunk)
        crashed.write_bytes(path.read_bytes() + tail)
        writer.write(Chunk(RECORDS))
        writer.write(Chunk(RECORDS, OVERRUN))
    journal_path(crashed).write_bytes(journal_path(path).read_bytes() + torn)
    assert repair(crashed) == repair(crashed) == len(RECORDS)
    recording = open_recording(crashed)
    assert (by_record(recording.chunks()), recording.warnings) == (by_record(MARKED), [])
    assert len(recording.marks()) == 2


def test_a_follower_waits_for_the_rest_of_a_line_or_a_record(path):
    write(path, MARKED)
    records, journal = path.read_bytes(), journal_path(path).read_bytes()
    path.write_bytes(records[: -100 * 4 - 1])
    journal_path(path).write_bytes(journal[:-20])
    follower = open_recording(path, growing=True)
    first = by_record(follower.chunks())
    path.write_bytes(records)
    journal_path(path).write_bytes(journal)
    assert (len(first), first + by_record(follower.chunks(199))) == (199, by_record(MARKED))


@pytest.mark.parametrize("room", [0, 399, 410, 440, 601, 1101, 10**6])
def test_short_writes_and_a_full_disk(path, monkeypatch, room):
    class SmallDisk(FileIO):
        def write(self, data):
            nonlocal room
            if self.tell() < os.fstat(self.fileno()).st_size:
                return super().write(data)
            if not room:
                raise OSError(errno.ENOSPC, "No space left on device")
            room -= (count := super().write(data[: min(room, 37)]))
            return count

    monkeypatch.setattr(writer_module, "FileIO", SmallDisk)
    fits = room == 10**6
    with PtuWriter(path, INFO) as writer:
        try:
            for chunk in MARKED:
                writer.write(chunk)
        except OSError:
            room = 10**6
            with pytest.raises(OSError, match="No space"):
                writer.write(MARKED[0])
    recording = open_recording(path)
    assert (writer.records == len(RECORDS)) == fits
    assert by_record(recording.chunks()) == by_record(MARKED)[: writer.records]
    assert ["file error" in warning for warning in recording.warnings] == [True] * (not fits)


def test_a_slow_flush_stalls_no_write_and_a_failed_one_is_raised(path, monkeypatch):
    flushing, release = threading.Event(), threading.Event()

    def flush(_):
        flushing.set()
        release.wait(60)
        raise OSError(errno.EIO, "Input/output error")

    def fails():
        try:
            writer.write(Chunk(RECORDS[:0]))
        except OSError as error:
            return error

    monkeypatch.setattr(writer_module.disk, "flush", flush)
    writer = PtuWriter(path, INFO)
    writer.write(Chunk(RECORDS))
    assert flushing.wait(60)
    writer.write(Chunk(RECORDS))
    assert open_recording(path, growing=True).records == 600
    release.set()
    assert wait_for(fails).errno == errno.EIO
    with pytest.raises(OSError, match="Input/output"):
        writer.close()
    assert open_recording(path).records == 600


def test_records_that_left_the_cache_are_still_read(path, monkeypatch):
    released, release = [], writer_module.disk.release_cache

    def note(file, start, end):
        release(file, start, end)
        released.append((start, end))

    monkeypatch.setattr(writer_module, "_CACHED_BYTES", 10_000)
    monkeypatch.setattr(writer_module.disk, "release_cache", note)
    records = t2_records(10_000)
    with PtuWriter(path, INFO) as writer:
        writer.write(Chunk(records))
        assert wait_for(lambda: released) == [(0, 30_000)]
        assert np.array_equal(joined(open_recording(path, growing=True).chunks()), records)


def test_a_header_is_never_half_written(path, monkeypatch):
    def fail(file, data):
        file.write(data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writer_module.disk, "write_all", fail)
    with pytest.raises(OSError, match="No space"):
        PtuWriter(path, INFO)
    assert list(path.parent.iterdir()) == []
    with pytest.raises(InputError, match="not a file"):
        PtuWriter(path.parent, INFO)
