"""Results as a notebook expects them: a Dataset, and Python's warnings."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xarray import Dataset


class DataWarning(UserWarning):
    """What the command would print as a warning."""


def warn(texts: Iterable[str]) -> None:
    """Call it from a public function, so that the warning points at the user's line."""
    for text in texts:
        warnings.warn(text, DataWarning, stacklevel=3)


def as_dataset(netcdf: bytes) -> "Dataset":
    """In memory, with no file behind it."""
    import netCDF4
    import xarray

    from drivers.netcdf import NETCDF_LOCK

    with NETCDF_LOCK, netCDF4.Dataset("tauflux", memory=netcdf) as file:
        store = xarray.backends.NetCDF4DataStore(file)  # type: ignore[no-untyped-call]
        dataset = xarray.open_dataset(store).load()
    dataset.set_close(None)
    return dataset
