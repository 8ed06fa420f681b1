"""Refusals that are no fault of the input."""

import errno

NO_SPACE = (errno.ENOSPC, errno.EDQUOT)  # How the system says that the disk is full


class ConflictError(RuntimeError):
    """The request cannot be met in the service's present state."""


class DiskFullError(RuntimeError):
    """The data folder's disk has less free space than `TAUFLUX_MIN_FREE_BYTES`."""
