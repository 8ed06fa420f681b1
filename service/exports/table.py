"""An analysis as tidy CSV."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC
from typing import Any

from numpy.typing import NDArray
from pydantic_core import to_json

from service.analysis.profile import Description, Profile, arrays
from service.exports.variables import BY_BIN, DELAY, RANGE

_BY_BIN = tuple(variable.source for variable in (DELAY, RANGE, *BY_BIN))
_HEADER = ("profile", "time", "duration_s", "shots", *_BY_BIN)
_CHUNK_ROWS = 8192


def csv_chunks(description: Description, profiles: Iterable[Profile]) -> Iterator[bytes]:
    """A header, then a row for each profile and bin. Below the header there is no free text."""
    yield ",".join(_HEADER).encode() + b"\n"
    for profile in profiles:
        time = profile.time.astimezone(UTC).replace(tzinfo=None).isoformat(timespec="microseconds")
        shots = profile.histogram.total_shots
        by_bin = arrays(profile, description.recipe)
        lead = f"{profile.index},{time}Z,{float(profile.duration_s)},{shots}"
        yield from csv_rows(lead, [by_bin[name] for name in _BY_BIN])


def csv_rows(lead: str, columns: Sequence[NDArray[Any]]) -> Iterator[bytes]:
    """Rows of exact numbers, each after the cells in `lead`. What is not finite is left empty."""
    before = f"{lead},".encode()
    for start in range(0, len(columns[0]), _CHUNK_ROWS):
        cells = (column[start : start + _CHUNK_ROWS].tolist() for column in columns)
        # A JSON writer prints exact doubles many times faster than `repr` does.
        rows = to_json(list(zip(*cells, strict=True)), inf_nan_mode="null")[2:-2]
        yield before + rows.replace(b"null", b"").replace(b"],[", b"\n" + before) + b"\n"
