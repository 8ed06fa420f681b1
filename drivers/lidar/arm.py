"""The ARM User Facility's netCDF files of its polarised Micro Pulse Lidars (mplpolfs, b1)."""

import mmap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drivers.lidar.accumulation import Accumulation, Factors, Header, LidarFile
from drivers.lidar.mpl import known_place, polarised_channels
from drivers.lidar.others import netcdf_refusal
from drivers.lidar.rates import trace_from_rates
from drivers.netcdf import NETCDF_LOCK
from drivers.recordings import disk
from processing.errors import InputError

NAME = "ARM MPL"

_SIGNALS = {"cross": "signal_return_cross_pol", "co": "signal_return_co_pol"}
_TABLE = ("deadtime_correction_counts", "deadtime_correction")
_NEEDED = (
    "base_time",
    "time_offset",
    "shots_per_avg",
    "pulse_rep",
    "range_bin_time",
    "laser_fire_bin",
    "dead_time_corrected",
)
_PLACE = ("lat", "lon", "alt")
_FAULTS = (OSError, RuntimeError, ValueError, TypeError, IndexError, OverflowError)


def recognises(sample: bytes) -> bool:
    """Any netCDF or HDF5 file: only its variables tell whose it is."""
    return sample.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def scan(path: Path) -> LidarFile:
    with _opened(path) as dataset, _library():
        names = set(dataset.variables)
        if not names.issuperset(_SIGNALS.values()):
            raise InputError(netcdf_refusal(names))
        if lacking := [name for name in _NEEDED if name not in names]:
            raise InputError(f"the ARM MPL file is damaged: it lacks {', '.join(lacking)}")
        rows, bins = dataset[_SIGNALS["co"]].shape
        columns = [
            np.broadcast_to(dataset[name][...] if name in names else np.nan, rows).tolist()
            for name in (*_NEEDED, *_PLACE)
        ]
        site = str(getattr(dataset, "location_description", "")) or None
        found = [_header(bins, site, *row) for row in zip(*columns, strict=True)]
    kept = [(row, header) for row, header in enumerate(found) if header is not None]
    if not kept:
        raise InputError("the ARM MPL file holds no profile with its time, shots and bin time")
    warnings = []
    if len(kept) < rows:
        warnings.append(f"profiles left out for lack of a time, shots or bins: {rows - len(kept)}")
    return LidarFile(NAME, [header for _, header in kept], partial(_read, path, kept), warnings)


def _header(bins: int, site: str | None, *row: float) -> Header | None:
    base_s, offset_s, shots, laser_hz, bin_s, fire_bin, corrected, *place = row
    if not (offset_s >= 0 and shots > 0 and laser_hz > 0 and bin_s > 0 and fire_bin >= 0):
        return None
    if corrected:
        raise InputError(
            "the ARM MPL file is corrected for deadtime already (dead_time_corrected is not 0), "
            "and the fit needs raw counts"
        )
    # ARM's own ranges start from the end of the bin in which the laser fires.
    channels = polarised_channels(len(_SIGNALS), bins, bin_s, int(fire_bin) + 1)
    start = datetime.fromtimestamp(base_s + offset_s, UTC)
    return Header(start, shots / laser_hz, int(shots), channels, known_place(site, *place))


def _read(
    path: Path, kept: Sequence[tuple[int, Header]], indices: Sequence[int]
) -> Iterator[Accumulation]:
    with _opened(path) as dataset:
        for row, header in (kept[index] for index in indices):
            with _library():
                rates = {name: dataset[signal][row] for name, signal in _SIGNALS.items()}
                table = _table(dataset, row)
            bin_s = header.channels[0].grid.bin_s
            traces = {
                name: trace_from_rates(values, bin_s, header.shots, len(rates))
                for name, values in rates.items()
            }
            yield Accumulation(header, traces, table)


def _table(dataset: Any, row: int) -> Factors | None:
    if not all(name in dataset.variables for name in _TABLE):
        return None
    columns = [dataset[name][row if dataset[name].ndim == 2 else ...] for name in _TABLE]
    pairs = tuple(
        (float(f"{float(rate_mhz) * 1e6:.6g}"), float(f"{factor:.6g}"))
        for rate_mhz, factor in zip(*columns, strict=True)
        if 0 <= rate_mhz < 1e6 and 0 < factor < 1e6
    )
    return pairs if len(pairs) > 1 else None


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """From memory, because the library cannot open every name on every system."""
    import netCDF4

    with disk.reading(path) as file, _library():
        # The mapping ends with its last reference: the library may still hold one after a failure.
        mapped: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        dataset = netCDF4.Dataset("memory", memory=mapped)
        dataset.set_auto_mask(False)
    try:
        yield dataset
    finally:
        with NETCDF_LOCK, suppress(RuntimeError):
            dataset.close()


@contextmanager
def _library() -> Iterator[None]:
    with NETCDF_LOCK:
        try:
            yield
        except InputError:
            raise
        except _FAULTS as error:
            raise InputError(
                "the file is an HDF5 or netCDF file that is damaged or cut short: "
                f"{getattr(error, 'strerror', None) or error}"
            ) from error
