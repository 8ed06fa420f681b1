"""What the tests of the raw file write, and how they read it back."""

from datetime import UTC, datetime

import pytest

from drivers.recordings import (
    PtuWriter,
    open_recording,
    standalone,
)
from drivers.source import Chunk, Fault, Gap, SourceInfo
from processing.formats import RecordFormat, RecordType
from tests.drivers.recordings.samples import save, t2_records

RECORDS = t2_records()
NOON = datetime(2026, 5, 3, 12, 0, 0, 123456, UTC)
INFO = SourceInfo(RecordFormat(RecordType.TIMEHARP260P_T2, 25e-12), NOON)
GAP = Gap("fifo_overrun", NOON)
NONE, DROPPED = frozenset(), frozenset({Fault.EVENTS_DROPPED})
OVERRUN = frozenset({Fault.FIFO_OVERRUN})
MARKED = [Chunk(RECORDS[:100]), Chunk(RECORDS[100:200], DROPPED), Chunk(RECORDS[200:], gap=GAP)]


@pytest.fixture(name="path")
def path_fixture(tmp_path):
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
