"""Other lidars' files, known only well enough to be refused by name."""

import re
from collections.abc import Set
from pathlib import Path

from drivers.lidar.accumulation import LidarFile
from drivers.recordings import disk
from processing.errors import InputError

SAMPLE_BYTES = 8192

_NO_COUNTS = "which holds no raw photon counts"
_NOT_READ = "which is not read; save one profile as a CSV of range and counts"
_BY_CONTENT = {
    rb"(?m)^\x01?C[LT]\w\d{2,5}\x02?\r?$|^-Ceilometer Logfile": (
        f"a Vaisala ceilometer's log, {_NO_COUNTS}"
    ),
    rb"(?m)^\x01?CS\w\d{6}\x02?\r?$": f"a Campbell ceilometer's log, {_NO_COUNTS}",
    rb"(?s)\AFilename:.{0,400}Number of gates:": f"a Halo Doppler lidar's .hpl file, {_NO_COUNTS}",
    rb"\AHeaderSize=\d+": f"a Leosphere lidar's export, {_NO_COUNTS}",
    rb"\ALASF\0": f"a laser scanner's point cloud (LAS), {_NO_COUNTS}",
    rb"\A\x0e\x03\x13\x01": f"an HDF4 file, such as CALIPSO's, {_NO_COUNTS}",
}
_BY_VARIABLES = {
    ("copol_raw",): (
        f"the MPL vendor's netCDF export, {_NO_COUNTS}: use the binary file that it was made from"
    ),
    ("channel_1", "shots_sum"): "mpl2nc's netCDF: use the MPL's binary file that it was made from",
    ("raw_signal", "measurement_shots"): f"a PollyXT's netCDF, {_NOT_READ}",
    ("Raw_Lidar_Data",): (
        "netCDF for EARLINET's Single Calculus Chain: use the recorder's own files"
    ),
    ("beta_raw",): f"a Lufft or Jenoptik ceilometer's netCDF, {_NO_COUNTS}",
    ("beta_att", "p_pol"): f"a Vaisala CL61 ceilometer's netCDF, {_NO_COUNTS}",
    ("beta_att",): f"a ceilometer's netCDF, {_NO_COUNTS}",
    ("backscatter", "first_cbh"): f"an ARM ceilometer's netCDF, {_NO_COUNTS}",
    ("radial_velocity",): f"a Doppler lidar's netCDF, {_NO_COUNTS}",
    ("elastic_counts_high",): f"an ARM Raman lidar's netCDF, {_NOT_READ}",
    ("flux", "active_fraction"): "a netCDF file of tauflux's results, not a recording",
}


def recognises(sample: bytes) -> bool:
    return _kind(sample) is not None


def scan(path: Path) -> LidarFile:
    with disk.reading(path) as file:
        raise InputError(f"the file is {_kind(file.read(SAMPLE_BYTES))}")


def netcdf_refusal(variables: Set[str]) -> str:
    for names, kind in _BY_VARIABLES.items():
        if variables >= set(names):
            return f"the file is {kind}"
    return "the file is an HDF5 or netCDF file, and of those only ARM's MPL files are read"


def _kind(sample: bytes) -> str | None:
    return next((kind for sign, kind in _BY_CONTENT.items() if re.search(sign, sample)), None)
