"""Numbers as people and spreadsheets spell them."""

import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal

_SPACED = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(?:\d{1,40}(?:\.\d{0,60})?|\.\d{1,60})(?:[eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}

AMBIGUOUS = "may have a decimal mark or a thousands separator; save the file without separators"


def is_ambiguous(cell: str) -> bool:
    """1.250 is one and a quarter in London, and 1250 in Berlin."""
    return _EITHER_WAY.fullmatch(cell) is not None


def parse(cell: str, decimal_mark: str) -> Decimal | None:
    """The number with its printed precision, or None if the cell holds none."""
    if not _PLAIN.fullmatch(cell) or (decimal_mark == "," and "." in cell):
        cell = _SPACED.sub("", cell).replace("−", "-")
        whole, mark, fraction = cell.partition(decimal_mark)
        if (group := _OTHER[decimal_mark]) in cell:
            if group in fraction or not _GROUPED[group].fullmatch(whole):
                return None
            whole = whole.replace(group, "")
        cell = f"{whole}.{fraction}" if mark else whole
        if not _PLAIN.fullmatch(cell):
            return None
    return Decimal(cell)


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def proven_decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by most of the cells that can be read in only one way."""
    readings = ([mark for mark in ".," if parse(cell, mark) is not None] for cell in cells)
    votes = Counter(marks[0] for marks in readings if len(marks) == 1)
    return votes.most_common(1)[0][0] if votes else None
