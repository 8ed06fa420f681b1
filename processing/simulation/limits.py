"""Refusing settings that no lidar has."""

from numbers import Real

from processing.errors import InputError

MAX_FLUX_HZ = 1e12


def check_range(field: str, value: object, low: float, high: float) -> None:
    """Refuse anything but a number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"{field} must be a number from {low:g} to {high:g}, not {value!r}", field)


def check_span(field: str, span: object, high: float) -> None:
    """Refuse anything but a start and a later end, from 0 to `high`."""
    if not isinstance(span, tuple | list) or len(span) != 2:
        raise InputError(f"{field} must be a start and an end, not {span!r}", field)
    for edge in span:
        check_range(field, edge, 0, high)
    if span[0] >= span[1]:
        raise InputError(f"{field} must start before it ends", field)
