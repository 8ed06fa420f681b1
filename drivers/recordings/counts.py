"""A multichannel scaler's histogram as a table: delay or range, and counts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from io import BufferedReader
from pathlib import Path

import numpy as np

from drivers.recordings import columns, disk, numerals, text, timetags
from drivers.recordings.axis import make_grid
from drivers.recordings.disk import PathLike
from drivers.recordings.text import Heading
from processing.arrays import Ints
from processing.errors import InputError
from processing.profiles import MAX_BINS, Grid

MAX_COUNT = 10**12
MAX_LINES = 5 * MAX_BINS


@dataclass(frozen=True, eq=False)
class CountTable:
    grid: Grid
    counts: Ints  # Summed over all shots, (bins,)
    warnings: list[str]


def is_count_table(path: PathLike) -> bool:
    """Whether the file is meant as a table of counts; `read_count_table` may still refuse it."""
    try:
        with disk.reading(Path(path)) as file:
            return _find_table(file) is not None
    except InputError:
        return False


def read_count_table(path: PathLike, bin_s: float | None = None) -> CountTable:
    """Read one histogram. `bin_s` is needed only if no column gives delays with their unit."""
    with disk.reading(Path(path)) as file:
        if (found := _find_table(file)) is None:
            raise InputError("the file is no table of counts: no column is named counts")
        encoding, heading = found
        heading, lines, rows = _read_rows(file, encoding, heading)
    warnings: list[str] = []
    counts_column = columns.counts_column(heading, warnings)
    axis_column, axis = columns.axis_column(heading, counts_column)
    count_cells = _cells(rows, counts_column)
    axis_cells = [] if axis_column is None else _cells(rows, axis_column)
    mark = _decimal_mark(axis_cells, count_cells, lines, heading.separator)
    counts = [_count(cell, mark, line) for cell, line in zip(count_cells, lines, strict=True)]
    values = [
        _number(cell, mark, axis.name, line) for cell, line in zip(axis_cells, lines, strict=False)
    ] or [Decimal(index) for index in range(len(rows))]
    if len(values) > 1 and values[0] > values[1] >= values[-1]:
        values, counts, lines = values[::-1], counts[::-1], lines[::-1]
    grid = make_grid(axis, values, lines, bin_s, warnings)
    return CountTable(grid, np.array(counts, dtype=np.int64), warnings)


def _find_table(file: BufferedReader) -> tuple[str, Heading] | None:
    encoding = text.encoding_of(file.read(text.SAMPLE_BYTES))
    if encoding is None or timetags.find_heading(file, encoding):
        return None
    heading = columns.find_heading(file, encoding)
    return None if heading is None else (encoding, heading)


def _rows(file: BufferedReader, encoding: str, heading: Heading) -> Iterator[tuple[int, list[str]]]:
    pending = ""
    for number, raw in enumerate(text.lines(file, encoding), 1):
        if number > MAX_LINES:
            raise InputError(f"the table has more than {MAX_LINES:,} lines")
        line = pending + text.decode(raw)
        if number <= heading.line or text.is_comment(line):
            continue
        if text.ends_in_quote(line, heading.separator):
            pending = line
            if len(pending) > text.MAX_LINE_BYTES:
                break
            continue
        pending = ""
        if cells := text.split(line, heading.separator):
            yield number, cells
    if pending:
        raise InputError(f"a quote is never closed in the row {text.quoted(pending)}")


def _read_rows(
    file: BufferedReader, encoding: str, heading: Heading
) -> tuple[Heading, list[int], list[list[str]]]:
    """The heading with any row of units joined to it, and each row's line and cells."""
    lines: list[int] = []
    rows: list[list[str]] = []
    for line, cells in _rows(file, encoding, heading):
        if len(cells) > len(heading.names):
            hint = "; with decimal commas, separate cells by semicolons" * (
                heading.separator == ","
            )
            raise InputError(
                f"line {line:,} has {len(cells)} cells for {len(heading.names)} columns{hint}"
            )
        if not rows and columns.is_units_row(cells):
            units = cells + [""] * (len(heading.names) - len(cells))
            names = [f"{a} {b}".strip() for a, b in zip(heading.names, units, strict=True)]
            heading = replace(heading, names=names)
            continue
        if len(rows) == MAX_BINS:
            raise InputError(f"the table has more than {MAX_BINS:,} bins")
        lines.append(line)
        rows.append(cells)
    if not rows:
        raise InputError(f"the table has no rows below its column names on line {heading.line}")
    return heading, lines, rows


def _cells(rows: list[list[str]], column: int) -> list[str]:
    return [row[column] if column < len(row) else "" for row in rows]


def _decimal_mark(axis: list[str], counts: list[str], lines: list[int], separator: str) -> str:
    if mark := numerals.proven_decimal_mark(axis + counts):
        return mark
    usual = "," if separator == ";" else "."
    for cells in (axis, counts):
        doubtful = [row for row, cell in enumerate(cells) if numerals.is_ambiguous(cell)]
        # A column in which only some cells have the mark has it for thousands.
        if doubtful and (len(doubtful) < len(cells) or usual not in cells[doubtful[0]]):
            row = doubtful[0]
            raise InputError(f"line {lines[row]:,}: {cells[row]!r} {numerals.AMBIGUOUS}")
    return usual


def _number(cell: str, mark: str, name: str, line: int) -> Decimal:
    if (value := numerals.parse(cell, mark)) is None:
        why = "is not a number"
        if numerals.is_number(cell):
            why = f"does not use {mark!r} as its decimal mark, as the rest of the table does"
        raise InputError(f"line {line:,}: {text.quoted(cell)} in {name} {why}")
    return value


def _count(cell: str, mark: str, line: int) -> int:
    value = _number(cell, mark, "the counts", line)
    if not 0 <= value <= MAX_COUNT or value != int(value):
        raise InputError(
            f"line {line:,}: {text.quoted(cell)} is not a whole count from 0 to {MAX_COUNT:.0e}; "
            "the fit needs raw counts, with no averaging and no background taken off"
        )
    return int(value)
