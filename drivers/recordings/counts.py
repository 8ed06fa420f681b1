"""A multichannel scaler's histogram as a table: delay or range, and counts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from io import BufferedReader
from itertools import chain, islice
from pathlib import Path

import numpy as np

from drivers.recordings import columns, disk, numerals, text, timetags
from drivers.recordings.axis import Axis, make_grid
from drivers.recordings.disk import PathLike
from drivers.recordings.text import Heading
from processing.arrays import Ints
from processing.errors import InputError
from processing.profiles import MAX_BINS, Grid

MAX_COUNT = 10**12
MAX_LINES = 5 * MAX_BINS
MAX_BYTES = 64 << 20

_MAX_LINES_IN_ROW = 20
_WIDEST_BIN_S = 6e-6  # 900 m. It only settles what 1.875 means: wider bins are read too.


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
        warnings: list[str] = []
        rows = _rows(file, encoding, heading)
        axis, lines, axis_cells, count_cells = _read_columns(rows, heading, warnings)
    # A cell that is no number at all must be named before it can cast doubt on the others.
    for name, cells in ((axis.name, axis_cells), ("the counts", count_cells)):
        for cell, line in zip(cells, lines, strict=False):
            if not numerals.is_number(cell):
                _number(cell, ".", name, line)
    mark = (
        numerals.proven_decimal_mark(axis_cells + count_cells)
        or _mark_by_spacing(axis, axis_cells)
        or _usual_mark(axis_cells, count_cells, lines, heading.separator)
    )
    counts = [_count(cell, mark, line) for cell, line in zip(count_cells, lines, strict=True)]
    values = [
        _number(cell, mark, axis.name, line) for cell, line in zip(axis_cells, lines, strict=False)
    ] or [Decimal(index) for index in range(len(lines))]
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
    """The line and the cells of each row that has any."""
    pending, size, first = "", 0, 0
    for number, raw in enumerate(text.lines(file, encoding), 1):
        size += len(raw)
        if number > MAX_LINES or size > MAX_BYTES:
            raise InputError(f"the table is over {MAX_LINES:,} lines or {MAX_BYTES >> 20} MiB")
        line, first = pending + text.decode(raw), first if pending else number
        if number <= heading.line or text.is_comment(line):
            continue
        pending = line if text.ends_in_quote(line, heading.separator) else ""
        if pending:
            if number - first >= _MAX_LINES_IN_ROW:
                break
        elif cells := text.split(line, heading.separator):
            if len(cells) > len(heading.names):
                hint = "; with decimal commas, separate cells by semicolons"
                raise InputError(
                    f"line {first:,} has {len(cells)} cells for {len(heading.names)} columns"
                    + (hint if heading.separator == "," else "")
                )
            yield first, cells + [""] * (len(heading.names) - len(cells))
    if pending:
        raise InputError(f"line {first:,} opens a quote that is never closed")


def _read_columns(
    rows: Iterator[tuple[int, list[str]]], heading: Heading, warnings: list[str]
) -> tuple[Axis, list[int], list[str], list[str]]:
    """The axis, then by row the line, the axis's cell (if it has a column) and the count's."""
    first = list(islice(rows, 1))
    if first and columns.is_units_row(units := first[0][1]):
        names = [f"{name} {unit}".strip() for name, unit in zip(heading.names, units, strict=True)]
        heading, first = replace(heading, names=names), []
    counts_column = columns.counts_column(heading, warnings)
    axis_column, axis = columns.axis_column(heading, counts_column)
    lines, axis_cells, count_cells = [], [], []
    for line, cells in islice(chain(first, rows), MAX_BINS + 1):
        lines.append(line)
        count_cells.append(cells[counts_column])
        if axis_column is not None:
            axis_cells.append(cells[axis_column])
    if not lines:
        raise InputError(f"the table has no rows below its column names on line {heading.line}")
    if len(lines) > MAX_BINS:
        raise InputError(f"the table has more than {MAX_BINS:,} bins; it must hold one profile")
    return axis, lines, axis_cells, count_cells


def _mark_by_spacing(axis: Axis, cells: list[str]) -> str | None:
    """The one mark, if any, that leaves the fewest uneven steps, in bins that a lidar may have.

    1.875, 5.625, 9.375 m are even either way, but no lidar has bins of 3,750 m.
    """
    if len(cells) < 2 or not any(map(numerals.is_ambiguous, cells)):
        return None
    faults = {}
    for mark in ".,":
        steps = np.diff(np.array([numerals.parse(cell, mark) for cell in cells], dtype=np.float64))
        usual = float(np.median(steps))
        too_wide = abs(usual) * (axis.unit_s or 0.0) >= _WIDEST_BIN_S
        faults[mark] = np.count_nonzero(np.abs(steps - usual) > abs(usual) / 2), too_wide
    return None if faults["."] == faults[","] else min(faults, key=faults.__getitem__)


def _usual_mark(axis: list[str], counts: list[str], lines: list[int], separator: str) -> str:
    """The mark that goes with the separator, unless a cell leaves that in doubt."""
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
        if not cell:
            raise InputError(f"line {line:,} has no value for {name}")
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
