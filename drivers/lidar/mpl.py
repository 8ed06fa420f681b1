"""The binary files of the Micro Pulse Lidar and the MiniMPL. Each record is an accumulation.

A record is a packed little-endian header, then each channel's counts per µs as float32.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from drivers.lidar.accumulation import Accumulation, Channel, Header, LidarFile, Place, Pointing
from drivers.lidar.rates import trace_from_rates
from drivers.recordings import disk
from processing.errors import InputError
from processing.profiles import MAX_BINS, Grid

NAME = "MPL"

_FIELDS = {
    "stamp": (4, "(6,)<u2"),
    "shots": (16, "<u4"),
    "laser_hz": (20, "<i4"),
    "channels": (56, "<u2"),
    "bins": (58, "<u4"),
    "bin_s": (62, "<f4"),
    "range_offset_m": (66, "<f4"),
    "azimuth_elevation": (76, "(2,)<f4"),
    "latitude_longitude_altitude": (96, "(3,)<f4"),
    "version": (109, "u1"),
    "first_data_bin": (119, "<u2"),
    "header_bytes": (126, "<u2"),
}
_RECORD = np.dtype(
    {
        "names": list(_FIELDS),
        "offsets": [offset for offset, _ in _FIELDS.values()],
        "formats": [kind for _, kind in _FIELDS.values()],
    }
)
_FIRST_VERSION = 5
_WAVELENGTH_NM = 532.0


def recognises(sample: bytes) -> bool:
    if len(sample) < _FIELDS["range_offset_m"][0]:
        return False
    return _is_header(np.frombuffer(sample.ljust(_RECORD.itemsize, b"\0"), _RECORD, 1)[0])


def scan(path: Path) -> LidarFile:
    headers: list[Header] = []
    starts: list[int] = []
    offsets_m = set()
    with disk.reading(path) as file:
        place, size = 0, disk.size_of(file)
        while place < size:
            number = len(headers) + 1
            file.seek(place)
            if len(raw := file.read(_RECORD.itemsize)) < _RECORD.itemsize:
                raise _damaged(f"it is cut short in record {number:,}")
            if not _is_header(record := np.frombuffer(raw, _RECORD)[0]):
                raise _damaged(f"record {number:,} has no header")
            if record["version"] < _FIRST_VERSION or record["header_bytes"] < _RECORD.itemsize:
                raise InputError(
                    f"the MPL file is of version {record['version']}, or damaged: "
                    f"version {_FIRST_VERSION} and later can be read"
                )
            starts.append(place + int(record["header_bytes"]))
            place = starts[-1] + 4 * int(record["channels"]) * int(record["bins"])
            if place > size:
                raise _damaged(f"it is cut short in record {number:,}")
            headers.append(_header(record))
            offsets_m.add(float(record["range_offset_m"]))
    warnings = [
        f"the MPL file gives a range calibration of {offset:g} m, which is not applied: "
        "set the range offset (--range-offset, range_offset_m)"
        for offset in sorted(offsets_m - {0.0})[:1]
    ]
    return LidarFile(NAME, headers, partial(_read, path, headers, starts), warnings)


@lru_cache(maxsize=16)
def polarised_channels(
    count: int, bins: int, bin_s: float, bins_before: int
) -> tuple[Channel, ...]:
    """In the file's order. `bin_s` is rounded, as it comes in single precision."""
    bin_s = float(f"{bin_s:.6g}")
    grid = Grid(-bins_before * bin_s, bin_s, bins)
    kinds = [("cross", "perpendicular"), ("co", "parallel")] if count == 2 else [("co", None)]
    return tuple(
        Channel(name, grid, wavelength_nm=_WAVELENGTH_NM, polarisation=kind) for name, kind in kinds
    )


def known_place(site: str | None, latitude: float, longitude: float, altitude_m: float) -> Place:
    """A unit without a GPS fix writes zeros, or a number that marks a missing value."""
    if not (abs(latitude) <= 90 and abs(longitude) <= 360 and (latitude or longitude)):
        return Place(site)
    altitude = round(altitude_m, 1) if -500 < altitude_m < 1e5 else None
    return Place(site, round(latitude, 5), round(longitude, 5), altitude)


def _is_header(record: Any) -> bool:
    """There is no magic number, but a date and a possible set of bins are as good as one."""
    try:
        year = _time(record).year
    except ValueError:
        return False
    bins = record["channels"] in (1, 2) and 1 <= record["bins"] <= MAX_BINS
    return bool(1990 <= year <= 2200 and bins and 1e-9 <= record["bin_s"] <= 1e-4)


def _time(record: Any) -> datetime:
    return datetime(*record["stamp"].tolist())  # noqa: DTZ001 (the format has no zone)


def _header(record: Any) -> Header:
    shots, laser_hz = int(record["shots"]), int(record["laser_hz"])
    azimuth, elevation = record["azimuth_elevation"].tolist()
    # A unit without a scanner leaves both angles at zero, wherever it points.
    scanning = (azimuth or elevation) and math.isfinite(azimuth + elevation)
    layout = (record[name].item() for name in ("channels", "bins", "bin_s", "first_data_bin"))
    return Header(
        _time(record),
        shots / laser_hz if laser_hz > 0 else 0.0,
        shots,
        polarised_channels(*layout),
        known_place(None, *record["latitude_longitude_altitude"].tolist()),
        Pointing(round(elevation, 2), round(azimuth, 2)) if scanning else Pointing(),
    )


def _read(
    path: Path, headers: Sequence[Header], starts: Sequence[int], indices: Sequence[int]
) -> Iterator[Accumulation]:
    with disk.reading(path) as file:
        for index in indices:
            header, traces = headers[index], {}
            file.seek(starts[index])
            for channel in header.channels:
                if len(raw := file.read(4 * channel.grid.bins)) < 4 * channel.grid.bins:
                    raise _damaged(f"it is cut short in record {index + 1:,}")
                traces[channel.name] = trace_from_rates(
                    np.frombuffer(raw, "<f4"),
                    channel.grid.bin_s,
                    header.shots,
                    len(header.channels),
                )
            yield Accumulation(header, traces)


def _damaged(why: str) -> InputError:
    return InputError(f"the MPL file is damaged: {why}")
