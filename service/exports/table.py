"""An analysis as tidy CSV."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC
from typing import Any

from numpy.typing import NDArray
from pydantic_core import to_json

from service.analysis.profile import Description, Profile, arrays
from service.exports.variables import DELAY, RANGE, by_bin

_CHUNK_ROWS = 8192


def csv_chunks(description: Description, profiles: Iterable[Profile]) -> Iterator[bytes]:
    """A header, then a row for each profile and bin. Below the header there is no free text."""
    names = [variable.source for variable in (DELAY, RANGE, *by_bin(description.recipe))]
    yield ",".join(["profile", "time", "duration_s", "shots", *names]).encode() + b"\n"
    for profile in profiles:
        time = profile.time.astimezone(UTC).replace(tzinfo=None).isoformat(timespec="microseconds")
        shots = profile.histogram.total_shots
        columns = arrays(profile, description.recipe)
        lead = f"{profile.index},{time}Z,{float(profile.duration_s)},{shots}"
        yield from csv_rows(lead, [columns[name] for name in names])


def csv_rows(lead: str, columns: Sequence[NDArray[Any]]) -> Iterator[bytes]:
    """Rows of exact numbers, each after the cells in `lead`. What is not finite is left empty."""
    before = f"{lead},".encode()
    for start in range(0, len(columns[0]), _CHUNK_ROWS):
        cells = (column[start : start + _CHUNK_ROWS].tolist() for column in columns)
        # A JSON writer prints exact doubles many times faster than `repr` does.
        rows = to_json(list(zip(*cells, strict=True)), inf_nan_mode="null")[2:-2]
        yield before + rows.replace(b"null", b"").replace(b"],[", b"\n" + before) + b"\n"
