"""A scaler's histogram, as CSV or JSON, read like a lidar's file."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, ValidationError

from drivers.lidar import Accumulation, LidarFile, scaler_accumulation
from drivers.recordings import CountTable, read_count_table
from processing.errors import InputError
from processing.profiles import MAX_BINS, Grid
from service.analysis.profile import UNKNOWN_START
from service.analysis.recipe import MAX_DELAY_S, StrictModel
from service.analysis.times import Time
from service.inputs.base import FileOptions
from service.inputs.contents import TABLE

_JSON_START = b'{"counts":['


class JsonTable(StrictModel):
    """A multichannel scaler's counts, summed over its shots."""

    counts: list[Annotated[int, Field(ge=0, le=10**13)]] = Field(min_length=1, max_length=MAX_BINS)
    shots: int = Field(ge=1, le=10**15)
    bin_s: float = Field(ge=1e-13, le=1)
    start_s: float = Field(
        0.0, ge=-MAX_DELAY_S, le=MAX_DELAY_S, description="The first bin's leading edge."
    )
    time: Time | None = Field(None, description="When it was measured.")


def as_json(accumulation: Accumulation) -> bytes:
    """A table as the service keeps it."""
    header, trace = accumulation.header, accumulation.traces["0"]
    grid, time = header.channels[0].grid, None if header.start == UNKNOWN_START else header.start
    table = JsonTable.model_construct(
        counts=trace.sums.tolist(),
        shots=trace.shots,
        bin_s=grid.bin_s,
        start_s=grid.start_s,
        time=time,
    )
    content = table.model_dump_json().encode()
    read_json(content)
    return content


def open_json(path: Path) -> LidarFile | None:
    """None unless the file starts as `as_json` writes it."""
    with path.open("rb") as file:
        if file.read(len(_JSON_START)) != _JSON_START:
            return None
    table = read_json(path.read_bytes())
    grid = Grid(table.start_s, table.bin_s, len(table.counts))
    counts = CountTable(grid, np.array(table.counts, np.int64), [])
    return _as_file(counts, FileOptions(shots=table.shots, time=table.time))


def open_csv(path: Path, options: FileOptions) -> LidarFile:
    return _as_file(_read(path, options), options)


def read_json(content: bytes) -> JsonTable:
    try:
        return JsonTable.model_validate_json(content)
    except ValidationError as error:
        first = error.errors()[0]
        field = str(first["loc"][0]) if first["loc"] else None
        raise InputError(f"{field or 'the histogram'}: {first['msg']}", field) from None


def _read(path: Path, options: FileOptions) -> CountTable:
    """The wanted bin is the table's own width, or a whole number of its bins to be merged."""
    wanted_s = options.wanted_bin_s
    try:
        return read_count_table(path, options.bin_s or wanted_s)
    except InputError as error:
        if error.field != "bin_s" or options.bin_s or wanted_s is None:
            raise
    table = read_count_table(path)
    merged = wanted_s / table.grid.bin_s
    if abs(round(merged) / merged - 1) > 2e-3:
        raise InputError(
            f"the table's bins are {table.grid.bin_s * 1e9:.6g} ns wide, and "
            f"{wanted_s * 1e9:.6g} ns is no whole number of them",
            "bin_s",
        )
    return table


def _as_file(table: CountTable, options: FileOptions) -> LidarFile:
    time = options.time or UNKNOWN_START
    accumulation = scaler_accumulation(table.grid, table.counts, options.shots or 0, time)

    def read(indices: Sequence[int]) -> Iterator[Accumulation]:
        if options.shots is None:
            raise InputError("a table of counts needs the number of shots it sums", "shots")
        return (accumulation for _ in indices)

    return LidarFile(TABLE, [accumulation.header], read, table.warnings)
