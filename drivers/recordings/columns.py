"""Finding a scaler's table in a text file, and its axis and counts among the columns."""

from dataclasses import replace
from io import BufferedReader
from itertools import groupby, islice

from drivers.recordings import numerals, text
from drivers.recordings.axis import Axis, unit_of, words
from drivers.recordings.text import Heading
from processing.errors import InputError

_COUNT_WORDS = {"count", "counts", "photons", "photoncounts", "cts"}
_RATE_WORDS = {"rate", "hz", "khz", "mhz", "cps", "kcps", "mcps", "s", "sec", "second", "shot"}
_MAX_NAME_CHARACTERS = 80
_MAX_COLUMNS = 100
_MAX_SPACED_COLUMNS = 20


def find_heading(file: BufferedReader, encoding: str) -> Heading | None:
    """A title may mention counts too, so the heading is the last such line before the numbers."""
    candidates: list[Heading] = []
    for _, group in groupby(text.headings(file, encoding), lambda heading: heading.line):
        readings = {heading.separator: heading for heading in group}
        for candidate in candidates:
            if _is_data(readings[candidate.separator].names, candidate.names):
                return candidate
        fresh = [heading for heading in readings.values() if _is_heading(heading)]
        if fresh and not (candidates and is_units_row(readings[candidates[0].separator].names)):
            candidates = fresh
    if headless := _without_heading(file, encoding):
        return headless
    # Its rows are missing or bad, and reading them will say how.
    with_axis = (heading for heading in candidates if _axes(heading.names))
    return next((heading for heading in with_axis if heading.separator != " "), None)


def is_units_row(cells: list[str]) -> bool:
    """As in `ns, counts` beneath `Delay, Signal`, or a rule of dashes."""
    if cells and not "".join(cells).strip("-–=_:[]() "):
        return True
    return (
        any(len(words(cell)) == 1 and unit_of(cell) for cell in cells)
        and not _axes(cells[:1])
        and not any(map(numerals.is_number, cells))
    )


def counts_column(heading: Heading, warnings: list[str]) -> int:
    names = heading.names
    if not (columns := _count_columns(names)):
        raise InputError(f"line {heading.line} and the units beneath it name no column counts")
    plain = [index for index in columns if not _RATE_WORDS & set(words(names[index]))]
    if not plain:
        raise InputError(
            f"column {text.quoted(names[columns[0]])} is a rate; "
            "the fit needs whole counts, summed over the shots"
        )
    exact = [index for index in plain if len(words(names[index])) == 1]
    if len(chosen := exact or plain) > 1:
        first, second = (text.quoted(names[index]) for index in chosen[:2])
        raise InputError(f"both {first} and {second} hold counts; name only one of them counts")
    if not _COUNT_WORDS & set(words(name := names[chosen[0]])):
        warnings.append(f"column {text.quoted(name)} is taken as raw counts, summed over the shots")
    return chosen[0]


def axis_column(heading: Heading, counts: int) -> tuple[int | None, Axis]:
    """The column that best gives the delay. With none, the rows are the bins in order."""
    axes = {index: axis for index, axis in _axes(heading.names).items() if index != counts}
    if axes:
        index = min(axes, key=lambda index: (axes[index].unit_s is None, axes[index].rank))
        return index, replace(axes[index], name=f"column {text.quoted(axes[index].name)}")
    others = [index for index, name in enumerate(heading.names) if name and index != counts]
    if len(others) == 1:
        name = heading.names[others[0]]
        label = f"column {text.quoted(name)}" if heading.line else name
        return others[0], Axis(label, 0, None, None)
    return None, Axis("the table's axis", Axis.NUMBERED, None, None)


def _axes(names: list[str]) -> dict[int, Axis]:
    return {index: axis for index, name in enumerate(names) if (axis := Axis.from_name(name))}


def _count_columns(names: list[str]) -> list[int]:
    """Those named for counts, or else the only column beside an axis with a unit."""
    if named := [index for index, name in enumerate(names) if _COUNT_WORDS & set(words(name))]:
        return named
    return [1] if len(names) == 2 and Axis.from_name(names[0]) and unit_of(names[0]) else []


def _is_heading(heading: Heading) -> bool:
    names = heading.names
    if not 0 < len(names) <= _MAX_COLUMNS or max(map(len, names)) > _MAX_NAME_CHARACTERS:
        return False
    # `Total counts, 1234` is a title.
    if not (counts := _count_columns(names)) or any(map(numerals.is_number, names)):
        return False
    if len(names) == 1:
        alone = len(words(names[0])) <= 2 and not set(names[0]) & set(",;|\t")
        return alone and heading.separator == ";"
    has_axis = bool(_axes(names).keys() - counts)
    if heading.separator == " ":  # Any sentence splits into columns.
        return (
            has_axis and len(names) <= _MAX_SPACED_COLUMNS and not set("".join(names)) & set(",;|")
        )
    return has_axis or len(names) == 2


def _is_data(cells: list[str], names: list[str]) -> bool:
    numbers = {index for index, cell in enumerate(cells[: len(names)]) if numerals.is_number(cell)}
    return len(numbers) >= min(len(names), 2) and _count_columns(names)[0] in numbers


def _without_heading(file: BufferedReader, encoding: str) -> Heading | None:
    """One or two columns of nothing but numbers."""
    lines = map(text.decode, islice(text.lines(file, encoding), text.MAX_TITLE_LINES))
    sample = [line for line in lines if text.split(line, " ") and not text.is_comment(line)]
    layouts = [(["the first column", "counts"], mark) for mark in "\t;, "] + [(["counts"], " ")]
    for names, separator in layouts if len(sample) > 1 else []:
        rows = (text.split(line, separator) for line in sample)
        if all(len(row) == len(names) and all(map(numerals.is_number, row)) for row in rows):
            return Heading(names, separator, 0, 0)
    return None
