"""The raw file when the process is killed, the power fails, or the disk is full or slow."""

import errno
import os
import subprocess
import sys
import threading
from io import FileIO

import numpy as np
import pytest

from drivers.recordings import (
    PtuWriter,
    journal_path,
    open_recording,
    repair,
)
from drivers.recordings import writer as writer_module
from drivers.source import Chunk
from processing.errors import InputError
from tests.drivers.recordings.samples import by_record, joined, t2_records
from tests.drivers.recordings.writing import (
    INFO,
    MARKED,
    OVERRUN,
    RECORDS,
    path_fixture,  # noqa: F401
    write,
)
from tests.support import ROOT, wait_for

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
