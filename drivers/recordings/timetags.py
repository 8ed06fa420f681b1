"""Time tags as a table: one T2 record a row, in the columns `overflow`, `channel` and `dtime`."""

from collections.abc import Iterator
from io import BufferedReader
from itertools import chain
from pathlib import Path

import numpy as np

from drivers.recordings import disk, text
from drivers.recordings.header import device_of
from drivers.recordings.mending import Strays, mark_losses
from drivers.recordings.recording import CHUNK_RECORDS, Recording
from drivers.recordings.tagrows import (
    COLUMNS,
    LARGEST,
    SHIFTS,
    BadRowError,
    RowParser,
    may_go_on,
    plain_names,
)
from drivers.recordings.text import Heading
from drivers.recordings.units import GIVE_TICK, checked_tick
from drivers.source import Chunk, SourceInfo
from processing.arrays import Records
from processing.errors import InputError
from processing.formats import Mode, RecordFormat, RecordType

__all__ = ["COLUMNS", "TimeTagTable", "find_heading"]

_DEFAULT_TICK_S = 25e-12
_SKIP = "to go on past such rows, give --skip-bad-rows (skip_bad_rows over REST)"


def find_heading(file: BufferedReader, encoding: str) -> Heading | None:
    for heading in text.headings(file, encoding, "dtime"):
        if set(COLUMNS) <= set(plain_names(heading.names)) and (
            heading.separator != " " or not any(mark in "".join(heading.names) for mark in ",;")
        ):
            return heading
    return None


class TimeTagTable(Recording):
    """A bad row is found, and refused or skipped, only when `chunks` reaches it."""

    def __init__(
        self,
        path: Path,
        encoding: str,
        heading: Heading,
        record_type: RecordType | None,
        resolution_s: float | None,
        skip_bad_rows: bool = False,
    ) -> None:
        record_type = record_type or RecordType.TIMEHARP260P_T2
        if record_type.mode is Mode.T3 or device_of(record_type) == "PICOHARP300":
            raise InputError(
                f"a table of overflow, channel and dtime holds T2 records in the TimeHarp's "
                f"layout, not {record_type.label}",
                "record_type",
            )
        warnings = []
        if resolution_s is None:
            if record_type is not RecordType.TIMEHARP260P_T2:
                raise InputError(f"a table does not say its tick; give {GIVE_TICK}", "resolution_s")
            resolution_s = _DEFAULT_TICK_S
            warnings.append(
                "a table does not say its tick, so a TimeHarp 260 PICO's 25 ps is assumed; "
                f"to confirm or change that, give {GIVE_TICK}"
            )
        format = RecordFormat(record_type, checked_tick(resolution_s, Mode.T2))
        super().__init__(path, "csv", SourceInfo(format), warnings)
        self._encoding = encoding
        self._heading = heading
        self._skip_bad_rows = skip_bad_rows
        self._counted: dict[str, int] = {}
        self._rows = RowParser(heading, self._warn)

    def chunks(self, start: int = 0) -> Iterator[Chunk]:
        for chunk in mark_losses(self._mended()):
            if start < len(chunk.records):
                yield Chunk(chunk.records[start:], chunk.faults)
            start = max(start - len(chunk.records), 0)
        self.progress = 1.0

    def _mended(self) -> Iterator[Records | None]:
        strays, bad_rows, first = Strays(), 0, ""
        for piece in self._read():
            if isinstance(piece, BadRowError):
                if not self._skip_bad_rows:
                    raise InputError(f"{piece}; {_SKIP}")
                bad_rows, first = bad_rows + 1, first or str(piece)
                self._count(
                    f"bad rows are left out, and the profiles that they touch are flagged: {first}",
                    bad_rows,
                )
                yield None
            else:
                records = strays.drop(piece)
                self._count("stray rows of time 0, such as 0,0,0, are left out", strays.dropped)
                yield records

    def _read(self) -> Iterator[Records | BadRowError]:
        """The records in pieces, and each bad row in its place among them."""
        # Imported here so that a process that only writes recordings never loads numba.
        from drivers.recordings.scanner import scan_rows

        shifts = np.full(len(self._rows.names), -1, np.int64)
        largest = np.zeros(len(self._rows.names), np.int64)
        shifts[self._rows.columns], largest[self._rows.columns] = SHIFTS, LARGEST
        separator = ord(self._heading.separator)
        width = len("0".encode(self._encoding))
        records = np.empty(CHUNK_RECORDS, np.uint32)
        rest, position, line, count = b"", self._heading.end, self._heading.line + 1, 0
        with disk.reading(self.path) as file:
            size = max(disk.size_of(file), 1)
            for block in chain(text.blocks(file, self._encoding), [None]):
                # The scanner waits for the LF that may follow a CR.
                data = rest + (block if block is not None else b"\n" * rest.endswith(b"\r"))
                view = np.frombuffer(data, np.uint8)
                while True:
                    position, odd_end, count, line = scan_rows(
                        view, position, separator, shifts, largest, records, count, line
                    )
                    if count == len(records):
                        self.progress = min(
                            max(file.tell() - (len(data) - position) * width, 0) / size, 1.0
                        )
                        yield records
                        count = 0
                        continue
                    row = data[position : odd_end or None]
                    if not odd_end and (not row or (block is not None and may_go_on(row))):
                        break
                    try:
                        parse = self._rows.parse if odd_end else self._rows.parse_unended
                        if (record := parse(row, line)) is not None:
                            records[count] = record
                            count += 1
                    except BadRowError as error:
                        yield records[:count]
                        yield error
                        # A stray quote swallows the lines after it, which may be good.
                        count, row = 0, row.splitlines(keepends=True)[0]
                    position, line = position + len(row), line + len(row.splitlines())
                rest, position = data[position:], max(position - len(data), 0)
                rest = rest[: text.MAX_LINE_BYTES + 1]
        yield records[:count]

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _count(self, warning: str, rows: int) -> None:
        """Keep one warning, with the most rows that any reading has come to."""
        if rows > (before := self._counted.get(warning, 0)):
            if (outdated := f"{warning} ({before:,} in all)") in self.warnings:
                self.warnings.remove(outdated)
            self._counted[warning] = rows
            self._warn(f"{warning} ({rows:,} in all)")
