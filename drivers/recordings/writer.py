"""Writing the raw file of a run."""

import json
import os
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import UTC, datetime
from io import FileIO
from pathlib import Path
from time import monotonic
from types import TracebackType
from typing import Any, Self

import numpy as np

from drivers.recordings import disk, header
from drivers.recordings.disk import RECORD_BYTES, PathLike
from drivers.recordings.header import StopReason
from drivers.recordings.marks import FIRST_LINE, Mark, encode_mark, journal_path
from drivers.recordings.ptu import REQUEST_TAG
from drivers.recordings.tags import TAG_BYTES, pack_integer, pack_tag, read_tags
from drivers.source import Chunk, Fault, SourceInfo
from processing.errors import InputError

FLUSH_INTERVAL_S = 0.5

# Enough for a reader that follows the file. Caching the rest would make every write find fresh
# memory, which is slower than reusing it.
_CACHED_BYTES = 512 << 20

# The start of a fault is always marked at once. Its end is too, until faults have come and gone
# this often; from then on one end is marked in each interval, and the records between stay flagged.
_FLICKER_BURST = 100
_FLICKER_INTERVAL_S = 5.0


class PtuWriter:
    """A PTU file that is valid at every moment, for a reader that follows it and after a crash.

    It replaces any file at `path`. After an `OSError`, such as a full disk, the file keeps the
    whole records that fitted and takes no more, since they would follow an unmarked hole.

    Turn `merge_flicker` off to copy a recording, whose marks come much faster than they were made.
    `request` is what started the run, kept so that the file alone can rebuild its acquisition.
    """

    def __init__(
        self,
        path: PathLike,
        info: SourceInfo,
        *,
        merge_flicker: bool = True,
        request: Mapping[str, Any] | None = None,
    ) -> None:
        self.path = Path(path).resolve()
        if self.path.exists() and not self.path.is_file():
            raise InputError(f"cannot write a recording to {self.path.name!r}: it is not a file")
        self.records = 0
        self._journal_path = journal_path(self.path)
        self._journal: FileIO | None = None
        self._marks = 0
        self._faults: frozenset[Fault] = frozenset()
        self._merge_flicker = merge_flicker
        self._flicker_due = -float("inf")
        self._write_error: OSError | None = None
        self._flush_error: OSError | None = None

        content = header.build_header(info)
        if request is not None:  # Before the last tag, which ends the header
            tag = pack_tag(REQUEST_TAG, json.dumps(request))
            content = content[:-TAG_BYTES] + tag + content[-TAG_BYTES:]
        self._journal_path.unlink(missing_ok=True)
        disk.write_atomically(self.path, content)
        with self.path.open("rb") as file:
            self._tags = read_tags(file)
        self._file = FileIO(self.path, "r+")
        self._file.seek(self._tags.size)

        self._closing = False
        self._flush_now = threading.Event()
        self._flusher = threading.Thread(target=self._keep_flushing, name="flush", daemon=True)
        self._flusher.start()

    def write(self, chunk: Chunk) -> None:
        """Hand the chunk to the system, so that it survives the death of this process."""
        if error := self._write_error or self._flush_error:
            raise error
        records = np.ascontiguousarray(chunk.records, dtype="<u4")
        try:
            if chunk.gap or chunk.clock or chunk.faults != self._faults:
                self._mark(chunk)
            if len(records):
                disk.write_all(self._file, records.data.cast("B"))
        except OSError as error:
            self._write_error = error
            raise
        finally:
            self.records = (self._file.tell() - self._tags.size) // RECORD_BYTES

    def close(
        self, stop_reason: StopReason | int = StopReason.TIME_OVER, duration_s: float = 0.0
    ) -> None:
        """Complete the header and flush. Only other software reads `duration_s`; 0 is unknown."""
        if self._closing:
            return
        self._closing = True
        self._flush_now.set()
        self._flusher.join()
        values = {
            **dict.fromkeys(header.DURATION_TAGS, round(duration_s * 1e3)),
            header.STOP_REASON_TAG: StopReason.FILE_ERROR if self._write_error else stop_reason,
            header.MARK_COUNT_TAG: self._marks,
            header.COUNT_TAG: self.records,
        }
        with ExitStack() as files:
            files.enter_context(self._file)
            if self._journal:
                os.fsync(files.enter_context(self._journal).fileno())
            self._file.truncate(self._tags.size + self.records * RECORD_BYTES)
            os.fsync(self._file.fileno())  # The header must not count records that are not there.
            for name, value in values.items():
                self._file.seek(self._tags.positions[name])
                disk.write_all(self._file, pack_integer(value))
            os.fsync(self._file.fileno())
        if self._flush_error:  # The system reports a failed flush only once.
            raise self._flush_error

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self.close()
        else:
            self.close(StopReason.ERROR if isinstance(error, Exception) else StopReason.MANUAL)

    def _mark(self, chunk: Chunk) -> None:
        faults = frozenset(chunk.faults)
        if not (chunk.gap or faults >= self._faults or self._may_end_fault()):
            faults |= self._faults
            if faults == self._faults and not chunk.clock:
                return
        if self._journal is None:
            self._journal = FileIO(self._journal_path, "w")
            disk.write_all(self._journal, FIRST_LINE)
        mark = Mark(self.records, datetime.now(UTC), faults, chunk.gap, chunk.clock)
        disk.write_all(self._journal, encode_mark(mark))
        self._marks += 1
        self._faults = faults
        self._flush_now.set()

    def _may_end_fault(self) -> bool:
        if not self._merge_flicker:
            return True
        now = monotonic()
        due = max(self._flicker_due, now - (_FLICKER_BURST - 1) * _FLICKER_INTERVAL_S)
        if due > now:
            return False
        self._flicker_due = due + _FLICKER_INTERVAL_S
        return True

    def _keep_flushing(self) -> None:
        records = marks = 0
        began = monotonic()
        while True:
            self._flush_now.wait(max(began + FLUSH_INTERVAL_S - monotonic(), 0))
            self._flush_now.clear()
            if self._closing:
                return
            began = monotonic()
            new_records, new_marks = self.records, self._marks
            try:
                if new_marks > marks:
                    disk.flush(self._journal_path)
                    if not marks:
                        disk.flush_folder(self.path.parent)
                if new_records > records:
                    disk.flush(self.path)
                    start = max(records * RECORD_BYTES - _CACHED_BYTES, 0)
                    disk.release_cache(
                        self._file, start, new_records * RECORD_BYTES - _CACHED_BYTES
                    )
            except OSError as error:
                self._flush_error = error
                return
            records, marks = new_records, new_marks
