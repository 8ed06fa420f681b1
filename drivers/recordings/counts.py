"""A multichannel scaler's histogram as a table: delay or range, and counts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from io import BufferedReader
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.recordings import disk, numerals, text, timetags
from drivers.recordings.axis import Axis, make_grid, words
from drivers.recordings.disk import PathLike
from drivers.recordings.text import Heading
from processing.arrays import Ints
from processing.errors import InputError
from processing.profiles import MAX_BINS, Grid

MAX_COUNT = 10**12
MAX_LINES = 5 * MAX_BINS

_COUNT_WORDS = {"count", "counts", "photons", "photoncounts", "cts"}
_RATE_WORDS = {"rate", "hz", "khz", "mhz", "cps", "kcps", "mcps", "s", "sec", "second", "shot"}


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
    counts_column = _counts_column(heading)
    axis_column, axis = _axis_column(heading, counts_column)
    count_cells = _cells(rows, counts_column)
    axis_cells = [] if axis_column is None else _cells(rows, axis_column)
    mark = _decimal_mark(axis_cells, count_cells, lines, heading.separator)
    counts = [_count(cell, mark, line) for cell, line in zip(count_cells, lines, strict=True)]
    values = [
        _number(cell, mark, axis.name, line) for cell, line in zip(axis_cells, lines, strict=False)
    ] or [Decimal(index) for index in range(len(rows))]
    if len(values) > 1 and values[0] > values[1] >= values[-1]:
        values, counts, lines = values[::-1], counts[::-1], lines[::-1]
    warnings: list[str] = []
    grid = make_grid(axis, values, lines, bin_s, warnings)
    return CountTable(grid, np.array(counts, dtype=np.int64), warnings)


def _find_table(file: BufferedReader) -> tuple[str, Heading] | None:
    encoding = text.encoding_of(file.read(text.SAMPLE_BYTES))
    if encoding is None or timetags.find_heading(file, encoding):
        return None
    # A title may mention counts too, so the heading is the last such line before the numbers.
    best: Heading | None = None
    for heading in text.headings(file, encoding, ""):
        names = [name for name in heading.names if name]
        if best and best.line < heading.line:
            if heading.separator == best.separator and _is_data(heading.names, best):
                return encoding, best
            if not _is_heading(heading):
                continue
        elif best or not _is_heading(heading):
            continue
        best = heading if names else best
    if best and len(best.names) > 1 and best.separator != " ":
        return encoding, best
    heading_free = _without_heading(file, encoding)
    return heading_free and (encoding, heading_free)


def _count_columns(names: list[str]) -> list[int]:
    return [index for index, name in enumerate(names) if _COUNT_WORDS & set(words(name))]


def _is_heading(heading: Heading) -> bool:
    """Counts beside an axis, or alone; `Total counts, 1234` is a title."""
    names = heading.names
    columns = _count_columns(names)
    if not columns or any(map(numerals.is_number, names)):
        return False
    if len(names) == 1:
        return heading.separator == ";" and len(words(names[0])) <= 2 and not Axis.from_name(*names)
    return heading.separator != " " or (len(names) <= 20 and any(map(Axis.from_name, names)))


def _is_data(cells: list[str], heading: Heading) -> bool:
    column = _count_columns(heading.names)[0]
    return column < len(cells) and numerals.is_number(cells[column])


def _without_heading(file: BufferedReader, encoding: str) -> Heading | None:
    """One or two columns of nothing but numbers."""
    lines = map(text.decode, islice(text.lines(file, encoding), text.MAX_TITLE_LINES))
    sample = [line for line in lines if text.split(line, " ") and not text.is_comment(line)]
    for separator in "\t;, " if len(sample) > 1 else "":
        rows = [text.split(line, separator) for line in sample]
        for names in (["the first column", "counts"], ["counts"]):
            if all(len(row) == len(names) and all(map(numerals.is_number, row)) for row in rows):
                if len(names) == 2 or separator == " ":
                    return Heading(names, separator, 0, 0)
    return None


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
        if line == heading.line + 1 and not any(c.isdigit() for c in "".join(cells)):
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


def _counts_column(heading: Heading) -> int:
    names = heading.names
    columns = _count_columns(names)
    plain = [index for index in columns if not _RATE_WORDS & set(words(names[index]))]
    if not plain:
        raise InputError(
            f"column {text.quoted(names[(columns or [0])[0]])} is a rate; "
            "the fit needs whole counts, summed over the shots"
        )
    exact = [index for index in plain if len(words(names[index])) == 1]
    if len(chosen := exact or plain) > 1:
        first, second = (text.quoted(names[index]) for index in chosen[:2])
        raise InputError(f"both {first} and {second} hold counts; name only one of them counts")
    return chosen[0]


def _axis_column(heading: Heading, counts_column: int) -> tuple[int | None, Axis]:
    others = {
        index: name for index, name in enumerate(heading.names) if name and index != counts_column
    }
    axes = {index: axis for index, name in others.items() if (axis := Axis.from_name(name))}
    if axes:
        index = min(axes, key=lambda index: (axes[index].unit_s is None, axes[index].rank))
        return index, replace(axes[index], name=f"column {text.quoted(axes[index].name)}")
    if len(others) == 1:
        [(index, name)] = others.items()
        return index, Axis(f"column {text.quoted(name)}" if heading.line else name, 0, None, None)
    return None, Axis("the table's axis", Axis.NUMBERED, None, None)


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
