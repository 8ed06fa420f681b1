"""An analysis as tidy CSV."""

from collections.abc import Iterable, Iterator
from datetime import UTC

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
        lead = f"{profile.index},{time}Z,{float(profile.duration_s)},{shots},".encode()
        by_bin = arrays(profile, description.recipe)
        for start in range(0, profile.histogram.grid.bins, _CHUNK_ROWS):
            columns = (by_bin[name][start : start + _CHUNK_ROWS].tolist() for name in _BY_BIN)
            # A JSON writer prints exact doubles many times faster than `repr` does.
            rows = to_json(list(zip(*columns, strict=True)), inf_nan_mode="null")[2:-2]
            yield lead + rows.replace(b"null", b"").replace(b"],[", b"\n" + lead) + b"\n"
