"""A recording that is open for reading."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from io import FileIO
from operator import attrgetter
from pathlib import Path

import numpy as np

from drivers.recordings.disk import RECORD_BYTES
from drivers.recordings.marks import Mark, MarkReader
from drivers.source import Chunk, ClockReading, Fault, Gap, SourceInfo
from processing.arrays import Records
from processing.errors import InputError

CHUNK_RECORDS = 1 << 17  # Half a megabyte is still in the processor's cache when it is used.

_NO_FAULTS: frozenset[Fault] = frozenset()
_RECORD = attrgetter("record")


class Recording(ABC):
    """Records in a file. The file is held open only while `chunks` runs.

    Reading can add to `warnings`, so look at them afterwards.
    """

    def __init__(self, path: Path, form: str, info: SourceInfo, warnings: list[str]) -> None:
        self.path = path
        self.form = form  # `ptu`, `bare` or `csv`
        self.info = info
        self.warnings = warnings
        self.progress = 0.0  # The share of the file that `chunks` has passed

    @property
    def records(self) -> int | None:
        """How many the file holds now, if that is known without reading it."""
        return None

    def marks(self) -> list[Mark]:
        return []

    @abstractmethod
    def chunks(self, start: int = 0) -> Iterator[Chunk]:
        """The records from index `start` to the present end, cut at marks.

        The arrays are writable, and each is overwritten by the next.
        """


class BinaryRecording(Recording):
    """32-bit records from byte `offset` to the end of the file."""

    def __init__(
        self,
        path: Path,
        form: str,
        info: SourceInfo,
        warnings: list[str],
        offset: int = 0,
        marks: MarkReader | None = None,
        growing: bool = False,
    ) -> None:
        super().__init__(path, form, info, warnings)
        self._offset = offset
        self._marks = marks or MarkReader()
        self._growing = growing

    @property
    def records(self) -> int:
        return max(self.path.stat().st_size - self._offset, 0) // RECORD_BYTES

    def marks(self) -> list[Mark]:
        return list(self._marks.read())

    def chunks(self, start: int = 0) -> Iterator[Chunk]:
        # A mark is written before its records, so those read after the size are complete.
        end = self.records
        marks = self._marks.read()
        if start < end:
            buffer = np.empty(min(end - start, CHUNK_RECORDS), np.uint32)
            with FileIO(self.path) as file:
                file.seek(self._offset + start * RECORD_BYTES)
                for first, last, faults, gap, clock in _spans(marks, start, end):
                    if first == last:
                        yield Chunk(buffer[:0], faults)
                    for position in range(first, last, CHUNK_RECORDS):
                        records = buffer[: min(last - position, CHUNK_RECORDS)]
                        _fill(file, records)
                        self.progress = (position + len(records)) / end
                        yield Chunk(records, faults, gap, clock)
                        gap = clock = None
        self.progress = 1.0
        # An overrun that ended the run has no records after it.
        if not self._growing and (faults := _union(marks[bisect_left(marks, end, key=_RECORD) :])):
            yield Chunk(np.empty(0, np.uint32), faults)


def _fill(file: FileIO, records: Records) -> None:
    rest = records.data.cast("B")
    while rest:
        if not (count := file.readinto(rest)):
            raise InputError("the file became shorter while it was being read")
        rest = rest[count:]


def _union(marks: Sequence[Mark]) -> frozenset[Fault]:
    return _NO_FAULTS.union(*(mark.faults for mark in marks))


def _spans(
    marks: Sequence[Mark], start: int, end: int
) -> Iterator[tuple[int, int, frozenset[Fault], Gap | None, ClockReading | None]]:
    """Cut `start:end` at the marks: the first record, the one after the last, and what is marked.

    A fault that came and went between two records goes to the next record alone. If a gap
    followed it, it goes to an empty span, since it belongs to the records before the gap.
    """
    index = bisect_left(marks, start, key=_RECORD)
    faults = marks[index - 1].faults if index else _NO_FAULTS
    while start < end:
        passing, gap, clock = _NO_FAULTS, None, None
        while index < len(marks) and (mark := marks[index]).record == start:
            if mark.gap:
                if passing:
                    yield start, start, passing, None, None
                passing, gap = _NO_FAULTS, mark.gap
            clock = clock or mark.clock
            if mark.gap or not mark.clock or mark.faults != faults:  # Not a mere reading
                passing |= mark.faults
            faults = mark.faults
            index += 1
        stop = min(marks[index].record, end) if index < len(marks) else end
        if not passing <= faults:
            yield start, start + 1, passing, gap, clock
            start, gap, clock = start + 1, None, None
        if start < stop:
            yield start, stop, faults, gap, clock
        start = stop
