"""One row of a table of time tags, read slowly: any that the scanner does not take."""

from collections.abc import Callable

from drivers.recordings import numerals, text
from drivers.recordings.text import Heading
from processing.errors import InputError

COLUMNS = ("overflow", "channel", "dtime")
LARGEST = (1, 63, (1 << 25) - 1)
SHIFTS = (31, 25, 0)
_TRUTH = {"false": 0, "true": 1}


class BadRowError(InputError):
    """A fault of one row, which the rest of the table need not share."""


def plain_names(cells: list[str]) -> list[str]:
    return [cell.lower().strip("'") for cell in cells]


class RowParser:
    """Turns the rows beneath a heading into records."""

    def __init__(self, heading: Heading, warn: Callable[[str], None]) -> None:
        self.names = plain_names(heading.names)
        for name in COLUMNS:
            if self.names.count(name) > 1:
                raise InputError(f"line {heading.line} names more than one column {name!r}")
        self.columns = [self.names.index(name) for name in COLUMNS]
        self._heading = heading
        self._warn = warn

    def parse_unended(self, row: bytes, line: int) -> int | None:
        """A row with no line end may have been cut when its writer stopped."""
        if len(row.splitlines()) > 1:
            raise BadRowError(f"line {line:,} opens a quote that is never closed")
        if not may_go_on(row):
            raise InputError(f"line {line:,} is over {text.MAX_LINE_BYTES:,} bytes long")
        cells = text.split(text.decode(row), self._heading.separator)
        needed = max(self.columns) + 1
        ends_early = len(cells) == needed < len(self.names) and row[-1:].isdigit()
        cut = len(cells) < needed or ends_early or row.endswith(b"\0")
        if cells and cut and not text.is_comment(cells[0]):
            self._warn(f"the last row, on line {line:,}, is cut short and is left out")
            return None
        return self.parse(row, line)

    def parse(self, row: bytes, line: int) -> int | None:
        """The row's record, or None if it holds none."""
        decoded = text.decode(row)
        cells = text.split(decoded, self._heading.separator)
        if "\0" in decoded:
            raise BadRowError(f"line {line:,} holds zero bytes, as after a crash; rows are missing")
        if not cells or (line == self._heading.line + 1 and not any(map(str.isdigit, decoded))):
            return None  # An empty row, or units beneath the names
        if text.is_comment(decoded):
            if len(cells) == len(self.names) and numerals.is_number(cells[self.columns[-1]]):
                self._warn("rows that start with #, % or // are left out as comments")
            return None
        if plain_names(cells) == self.names:
            raise InputError(
                f"line {line:,} repeats the column names; if files were joined here, time tags "
                "may be missing in between, so read each by itself"
            )
        if missing := self.names[len(cells) : max(self.columns) + 1]:
            raise BadRowError(
                f"line {line:,} has no {missing[-1]} in the row {text.quoted(decoded.strip())}"
            )
        if len(cells) > len(self.names):
            raise BadRowError(
                f"line {line:,} has {len(cells)} cells for {len(self.names)} columns: "
                f"{text.quoted(decoded.strip())}"
            )
        record = 0
        for name, column, largest, shift in zip(
            COLUMNS, self.columns, LARGEST, SHIFTS, strict=True
        ):
            record |= _whole(cells[column], name, largest, line) << shift
        return record


def may_go_on(row: bytes) -> bool:
    return len(row.rstrip(b"\0")) <= text.MAX_LINE_BYTES


def _whole(cell: str, name: str, largest: int, line: int) -> int:
    if name == "overflow" and cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    where = f"line {line:,}: {name} {text.quoted(cell)}"
    if largest >= 1000 and numerals.is_ambiguous(cell):
        raise BadRowError(f"{where} {numerals.AMBIGUOUS}")
    for mark in ".,":
        value = numerals.parse(cell, mark)
        if value is not None and 0 <= value <= largest and value == int(value):
            if int(value.as_tuple().exponent) > 0 and len(value.as_tuple().digits) > 1:
                raise BadRowError(f"{where} has lost digits; save the column as whole numbers")
            return int(value)
    raise BadRowError(f"{where} is not a whole number from 0 to {largest:,}")
