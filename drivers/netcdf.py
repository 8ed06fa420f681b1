"""netCDF and HDF5 are not thread-safe: whoever calls them, to read or to write, holds this lock."""

import threading

NETCDF_LOCK = threading.Lock()
