"""Refusals that are no fault of the input."""


class ConflictError(RuntimeError):
    """The request cannot be met in the service's present state."""


class DiskFullError(RuntimeError):
    """The data folder's disk has less free space than `TAUFLUX_MIN_FREE_BYTES`."""
