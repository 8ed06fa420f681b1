"""Deadtime-corrected lidar profiles in a notebook: the commands, as functions.

Keywords are the command's options, as text with a unit or as SI numbers.
"""

from processing.errors import InputError
from tauflux._commands import calibrate, fit, info, simulate
from tauflux._results import DataWarning
from tauflux._service import ServiceError, connect

__all__ = [
    "DataWarning",
    "InputError",
    "ServiceError",
    "calibrate",
    "connect",
    "fit",
    "info",
    "simulate",
]
