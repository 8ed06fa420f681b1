"""A maker's deadtime table as text: by row, a counted rate and the factor that corrects it."""

import re
from pathlib import Path

from drivers.lidar.accumulation import Factors
from drivers.recordings import disk, numerals, text
from drivers.recordings.disk import PathLike
from processing.errors import InputError

_FIELD = "deadtime_table"
_MAX_BYTES = 1 << 20
_UNITS = {
    r"mhz|mc(?:ps|/s|ounts?/s)|c(?:ounts?)?/[uµμ]s": 10**6,
    r"khz|kc(?:ps|/s|ounts?/s)": 10**3,
    r"hz|cps|c(?:ounts?)?/s": 1,
}
_USUAL_UNIT = 10**3  # That of the MPL's data sheets


def read_deadtime_table(path: PathLike) -> Factors:
    """Rates are in kHz, unless the line of column names has another unit, such as MHz."""
    with disk.reading(Path(path)) as file:
        encoding = text.encoding_of(file.read(text.SAMPLE_BYTES))
        if encoding is None or disk.size_of(file) > _MAX_BYTES:
            raise _refusal("it is not a short text file")
        lines = [text.decode(raw).strip("\ufeff \t\r\n") for raw in text.lines(file, encoding)]
    rows = [
        (number, _cells(line))
        for number, line in enumerate(lines, 1)
        if line.strip(",;") and not text.is_comment(line)
    ]
    names: list[str] = []
    while rows and not any(map(numerals.is_number, rows[0][1])):
        names = [name.lower() for name in rows.pop(0)[1]]
    named = _named_columns(names)
    if rows and len(names) > len(rows[0][1]):  # Blanks part the words of a name too.
        named = None
    unit = next(
        (hz for sign, hz in _UNITS.items() if re.search(sign, " ".join(names))), _USUAL_UNIT
    )
    pairs = {
        number: [cells[column] for column in named or range(len(cells)) if column < len(cells)]
        for number, cells in rows
    }
    mark = numerals.proven_decimal_mark(cell for cells in pairs.values() for cell in cells) or "."
    table = []
    for number, cells in pairs.items():
        values = [value for cell in cells if (value := numerals.parse(cell, mark)) is not None]
        if len(cells) != 2 or len(values) != 2:
            raise _refusal(f"line {number:,} is not two numbers, a counted rate and its factor")
        table.append((float(values[0] * unit), float(values[1])))
    if len(table) < 2:
        raise _refusal("it needs two rows or more, each a counted rate and its factor")
    return tuple(sorted(table))


def _named_columns(names: list[str]) -> tuple[int, int] | None:
    """The rate's and the factor's, if one name alone suits each."""
    factors = [column for column, name in enumerate(names) if "factor" in name]
    rates = [
        column
        for column, name in enumerate(names)
        if re.search("count|rate|hz|cps", name) and column not in factors
    ]
    return (rates[0], factors[0]) if len(rates) == len(factors) == 1 else None


def _cells(line: str) -> list[str]:
    separator = next((each for each in ";\t" if each in line), "," if _has_commas(line) else None)
    return line.split() if separator is None else text.split(line, separator)


def _has_commas(line: str) -> bool:
    """Between cells, that is: `13,6 1,00` has them for decimals."""
    return "," in line and not re.fullmatch(r"\d+(,\d+)? +\d+(,\d+)?", line)


def _refusal(why: str) -> InputError:
    return InputError(f"the deadtime table cannot be used: {why}", _FIELD)
