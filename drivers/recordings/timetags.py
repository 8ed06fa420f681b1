"""Time tags as a table: one T2 record a row, in the columns `overflow`, `channel` and `dtime`."""

from collections.abc import Iterator
from io import BufferedReader
from itertools import chain
from pathlib import Path

import numpy as np

from drivers.recordings import disk, numerals, text
from drivers.recordings.header import device_of
from drivers.recordings.recording import CHUNK_RECORDS, Recording
from drivers.recordings.text import Heading
from drivers.recordings.units import GIVE_TICK, checked_tick
from drivers.source import Chunk, SourceInfo
from processing.arrays import Records
from processing.errors import InputError
from processing.formats import Mode, RecordFormat, RecordType

COLUMNS = ("overflow", "channel", "dtime")
_LARGEST = (1, 63, (1 << 25) - 1)
_SHIFTS = (31, 25, 0)
_DEFAULT_TICK_S = 25e-12
_TRUTH = {"false": 0, "true": 1}


def find_heading(file: BufferedReader, encoding: str) -> Heading | None:
    for heading in text.headings(file, encoding, "dtime"):
        if set(COLUMNS) <= set(_names(heading.names)) and (
            heading.separator != " " or not any(mark in "".join(heading.names) for mark in ",;")
        ):
            return heading
    return None


def _names(cells: list[str]) -> list[str]:
    return [cell.lower().strip("'") for cell in cells]


class TimeTagTable(Recording):
    """A bad row is found, and refused, only when `chunks` reaches it."""

    def __init__(
        self,
        path: Path,
        encoding: str,
        heading: Heading,
        record_type: RecordType | None,
        resolution_s: float | None,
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
        self._names = _names(heading.names)
        for name in COLUMNS:
            if self._names.count(name) > 1:
                raise InputError(f"line {heading.line} names more than one column {name!r}")
        self._columns = [self._names.index(name) for name in COLUMNS]

    def chunks(self, start: int = 0) -> Iterator[Chunk]:
        for records in self._read():
            if start < len(records):
                yield Chunk(records[start:])
            start = max(start - len(records), 0)
        self.progress = 1.0

    def _read(self) -> Iterator[Records]:
        # Imported here so that a process that only writes recordings never loads numba.
        from drivers.recordings.scanner import scan_rows

        shifts = np.full(len(self._names), -1, np.int64)
        largest = np.zeros(len(self._names), np.int64)
        shifts[self._columns], largest[self._columns] = _SHIFTS, _LARGEST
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
                    if odd_end:
                        row = data[position:odd_end]
                        if (record := self._parse_row(row, line)) is not None:
                            records[count] = record
                            count += 1
                        position, line = odd_end, line + len(row.splitlines())
                    if count == len(records):
                        self.progress = min(
                            max(file.tell() - (len(data) - position) * width, 0) / size, 1.0
                        )
                        yield records
                        count = 0
                    elif not odd_end:
                        break
                rest, position = data[position:], max(position - len(data), 0)
                if len(rest.rstrip(b"\0")) > text.MAX_LINE_BYTES:
                    raise InputError(
                        f"line {line:,} is over {text.MAX_LINE_BYTES:,} bytes long, "
                        "or opens a quote that is never closed"
                    )
                rest = rest[: text.MAX_LINE_BYTES + 1]
        if (record := self._parse_last_row(rest, line)) is not None:
            records[count] = record
            count += 1
        yield records[:count]

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _parse_last_row(self, row: bytes, line: int) -> int | None:
        """A row with no line end may have been cut when its writer stopped."""
        if len(row.splitlines()) > 1:
            raise InputError(f"line {line:,} opens a quote that is never closed")
        cells = text.split(text.decode(row), self._heading.separator)
        needed = max(self._columns) + 1
        ends_early = len(cells) == needed < len(self._names) and row[-1:].isdigit()
        cut = len(cells) < needed or ends_early or row.endswith(b"\0")
        if cells and cut and not text.is_comment(cells[0]):
            self._warn(f"the last row, on line {line:,}, is cut short and is left out")
            return None
        return self._parse_row(row, line)

    def _parse_row(self, row: bytes, line: int) -> int | None:
        """Any row that the scanner does not take. None for one that holds no record."""
        decoded = text.decode(row)
        cells = text.split(decoded, self._heading.separator)
        if "\0" in decoded:
            raise InputError(f"line {line:,} holds zero bytes, as after a crash; rows are missing")
        if not cells or (line == self._heading.line + 1 and not any(map(str.isdigit, decoded))):
            return None  # An empty row, or units beneath the names
        if text.is_comment(decoded):
            if len(cells) == len(self._names) and numerals.is_number(cells[self._columns[-1]]):
                self._warn("rows that start with #, % or // are left out as comments")
            return None
        if _names(cells) == self._names:
            raise InputError(
                f"line {line:,} repeats the column names; if files were joined here, time tags "
                "may be missing in between, so read each by itself"
            )
        if missing := self._names[len(cells) : max(self._columns) + 1]:
            raise InputError(
                f"line {line:,} has no {missing[-1]} in the row {text.quoted(decoded.strip())}"
            )
        if len(cells) > len(self._names):
            raise InputError(
                f"line {line:,} has {len(cells)} cells for {len(self._names)} columns: "
                f"{text.quoted(decoded.strip())}"
            )
        record = 0
        for name, column, largest, shift in zip(
            COLUMNS, self._columns, _LARGEST, _SHIFTS, strict=True
        ):
            record |= _whole(cells[column], name, largest, line) << shift
        return record


def _whole(cell: str, name: str, largest: int, line: int) -> int:
    if name == "overflow" and cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    where = f"line {line:,}: {name} {text.quoted(cell)}"
    if largest >= 1000 and numerals.is_ambiguous(cell):
        raise InputError(f"{where} {numerals.AMBIGUOUS}")
    for mark in ".,":
        value = numerals.parse(cell, mark)
        if value is not None and 0 <= value <= largest and value == int(value):
            if int(value.as_tuple().exponent) > 0 and len(value.as_tuple().digits) > 1:
                raise InputError(f"{where} has lost digits; save the column as whole numbers")
            return int(value)
    raise InputError(f"{where} is not a whole number from 0 to {largest:,}")
