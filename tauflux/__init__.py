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


def __getattr__(name: str) -> str:
    """`__version__`, which is slow to look up."""
    if name != "__version__":
        raise AttributeError(f"module 'tauflux' has no attribute {name!r}")
    from service.version import VERSION

    return VERSION
