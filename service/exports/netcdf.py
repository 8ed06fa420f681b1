"""An analysis as a CF-1.8 netCDF file."""

import errno
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from drivers.netcdf import NETCDF_LOCK
from processing.profiles import METRES_PER_SECOND_OF_DELAY
from service.analysis.profile import Description, Profile, arrays, scalars
from service.exports.paths import plain_path
from service.exports.variables import BY_PROFILE, DELAY, RANGE, SITE, TIME, Variable, by_bin
from service.version import VERSION

if TYPE_CHECKING:
    from netCDF4 import Dataset

_CHUNK_VALUES = 2**16
_MAX_CHUNK_PROFILES = 1024
_REFERENCES = (
    "Kirchhoff, Hayman, Marais, Thayer and Barton-Grimley, Development of a Photon-Counting "
    "Deadtime Noise Model that Extends Dynamic Range and Resolution in Atmospheric Lidar, "
    "Applied Optics, 2025"
)


def write_netcdf(path: Path, description: Description, profiles: Iterable[Profile]) -> None:
    """Write the profiles, which come in order of time. Raises OSError if the disk refuses."""
    remaining = iter(profiles)
    size = min(max(_CHUNK_VALUES // description.grid.bins, 1), _MAX_CHUNK_PROFILES)
    batch = list(islice(remaining, size))
    # A scanning lidar points elsewhere in each profile.
    first = vars(batch[0].histogram) if batch else {}
    by_time = (*BY_PROFILE, *(each for each in SITE if first.get(each.source) is not None))
    with plain_path(path) as plain, _created(plain, path) as dataset:
        clock = _Clock(batch[0].time if batch else datetime.fromtimestamp(0, UTC))
        with _library(path):
            _define(dataset, description, by_time, clock, max(len(batch), 1))
        written = 0
        while batch:
            for name, values in _columns(batch, description, by_time, clock).items():
                with _library(path):
                    dataset[name][written : written + len(batch)] = values
            written += len(batch)
            batch = list(islice(remaining, size))
        with _library(path):
            dataset.setncatts(_global_attributes(description))


@contextmanager
def _created(plain: Path, path: Path) -> Iterator["Dataset"]:
    import netCDF4

    with _library(path):
        dataset = netCDF4.Dataset(plain, "w")
    try:
        yield dataset
    finally:
        with _library(path):
            dataset.close()


@contextmanager
def _library(path: Path) -> Iterator[None]:
    """One call into netCDF and HDF5, which are not thread-safe. Exports take turns."""
    with NETCDF_LOCK:
        try:
            yield
        except RuntimeError as error:  # All that the library says of a full disk is "HDF error".
            raise OSError(errno.EIO, f"{error} (is the disk full?)", str(path)) from error


class _Clock:
    """Seconds since the first profile's midnight, strictly rising as CF asks of a coordinate."""

    def __init__(self, first: datetime) -> None:
        self._epoch = first.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
        self._last_s = -math.inf
        self.units = f"seconds since {self._epoch.date().isoformat()} 00:00:00"

    def read(self, time: datetime) -> float:
        # Profiles shorter than a microsecond can share a datetime.
        self._last_s = max((time - self._epoch).total_seconds(), self._last_s + 1e-8)
        return self._last_s


def _define(
    dataset: "Dataset",
    description: Description,
    by_time: Sequence[Variable],
    clock: _Clock,
    rows: int,
) -> None:
    grid, metadata = description.grid, description.metadata
    dataset.createDimension("time", None)
    dataset.createDimension("range", grid.bins)
    dataset.createDimension("bounds", 2)

    def add(variable: Variable, *dimensions: str, missing: bool = False, **more: str) -> Any:
        options: dict[str, Any] = {}
        if "time" in dimensions:
            shape = (rows, grid.bins) if "range" in dimensions else (_MAX_CHUNK_PROFILES,)
            options = {"compression": "zlib", "complevel": 1, "chunksizes": shape}
            options["chunk_cache"] = 2 * 8 * math.prod(shape)
        if missing and variable.dtype != "i2":
            options["fill_value"] = np.nan
        created = dataset.createVariable(variable.name, variable.dtype, dimensions, **options)
        created.setncatts({**variable.attributes, **more})
        return created

    add(TIME, "time", units=clock.units)
    dataset.createVariable(
        "time_bounds", "f8", ("time", "bounds"), chunksizes=(_MAX_CHUNK_PROFILES, 2)
    )
    range_m = grid.range_m + description.recipe.range_offset_m
    half_m = grid.bin_s * METRES_PER_SECOND_OF_DELAY / 2
    edges_m = np.append(range_m - half_m, range_m[-1] + half_m)
    add(RANGE, "range", positive="down" if (metadata.zenith_deg or 0) > 90 else "up")[:] = range_m
    bounds = dataset.createVariable("range_bounds", "f8", ("range", "bounds"))
    bounds[:] = np.column_stack((edges_m[:-1], edges_m[1:]))
    add(DELAY, "range")[:] = grid.delay_s
    for variable in SITE:
        if variable not in by_time and (value := getattr(metadata, variable.source)) is not None:
            add(variable)[...] = value
    for variable in by_bin(description.recipe):
        add(variable, "time", "range", missing=True, coordinates=DELAY.name)
    for variable in by_time:
        add(variable, "time", missing=True)


def _columns(
    batch: list[Profile], description: Description, by_time: Sequence[Variable], clock: _Clock
) -> dict[str, Any]:
    recipe = description.recipe
    binned = [arrays(profile, recipe) for profile in batch]
    single = [vars(each.histogram) | vars(each) | vars(scalars(each, recipe)) for each in batch]
    time_s = np.array([clock.read(profile.time) for profile in batch])
    half_s = np.array([profile.duration_s / 2 for profile in batch])
    columns = {"time": time_s, "time_bounds": np.column_stack((time_s - half_s, time_s + half_s))}
    with np.errstate(over="ignore"):  # An upper bound beyond single precision is no bound.
        for variables, rows in ((by_bin(recipe), binned), (by_time, single)):
            for variable in variables:
                values = [row[variable.source] for row in rows]
                columns[variable.name] = np.array(values, variable.dtype)
    return columns


def _global_attributes(description: Description) -> dict[str, Any]:
    metadata, recipe = description.metadata, description.recipe.model_dump(mode="json")
    provenance = dict(description.provenance)
    origin = provenance.pop("source", None)
    attributes = {
        **{re.sub(r"\W", "_", key, flags=re.ASCII): value for key, value in provenance.items()},
        "Conventions": "CF-1.8",
        "title": metadata.name or "Photon flux from a photon-counting lidar",
        "source": origin or "photon-counting lidar",
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by tauflux {VERSION}",
        "references": _REFERENCES,
        "site": metadata.site,
        "comment": metadata.notes,
        **recipe,
        "recipe": recipe,
        "device_settings": description.settings,
        "user_metadata": metadata.model_extra or None,
        "warnings": "\n".join(description.warnings),
    }
    return {
        name: _attribute(value) for name, value in attributes.items() if value not in (None, "")
    }


def _attribute(value: Any) -> Any:
    """The value in a type that CF-1.8 allows: text, a 32-bit integer or doubles. Else JSON."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return np.int32(value) if isinstance(value, int) and abs(value) < 2**31 else float(value)
    if isinstance(value, list) and value and all(isinstance(item, float) for item in value):
        return np.array(value)
    if isinstance(value, datetime):
        value = value.isoformat()
    if not isinstance(value, str):
        plain = dict(value) if isinstance(value, Mapping) else value
        value = json.dumps(plain, ensure_ascii=False, default=str)
    return value.replace("\0", "").encode(errors="replace").decode()
