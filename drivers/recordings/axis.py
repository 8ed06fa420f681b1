"""From the first column of a scaler's table to a grid: its unit, and its even spacing."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

from drivers.recordings.spacing import even_spacing
from processing.errors import InputError
from processing.profiles import METRES_PER_SECOND_OF_DELAY, Grid

GIVE_BIN = "--bin (bin_s over REST)"

_METRE_S = 1 / METRES_PER_SECOND_OF_DELAY
_UNITS_S = {
    name: seconds
    for names, seconds in (
        ("s sec secs second seconds", 1.0),
        ("ms msec millisecond milliseconds", 1e-3),
        ("us usec microsecond microseconds", 1e-6),
        ("ns nsec nanosecond nanoseconds", 1e-9),
        ("ps psec picosecond picoseconds", 1e-12),
        ("km kilometre kilometres kilometer kilometers", 1e3 * _METRE_S),
        ("m metre metres meter meters", _METRE_S),
        ("cm", 1e-2 * _METRE_S),
        ("mm", 1e-3 * _METRE_S),
    )
    for name in names.split()
}
# The lower, the more surely a column is the axis. `time` is often the clock, and a height is a
# range only if the lidar points straight up.
_RANKS = {
    **dict.fromkeys(("delay", "tof"), 0),
    **dict.fromkeys(("range", "distance"), 1),
    **dict.fromkeys(("time", "t", "r"), 2),
    **dict.fromkeys(("height", "altitude"), 3),
    **dict.fromkeys(("bin", "bins", "channel", "index"), 4),
}
_MAX_DELAY_S = 10.0
_BIN_RANGE_S = (1e-13, 1e-2)


def words(name: str) -> list[str]:
    """`Time [µs]` and `timeUs` both give time, us."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).replace("Âµ", "µ").casefold()
    return re.findall(r"[^\W_]+|[?]|[^\x00-\x7f\s]", name.replace("μ", "u"))


def unit_of(name: str) -> float | None:
    """The delay, in seconds, of the one unit that a name clearly gives."""
    parts = words(name)
    units = {_UNITS_S[part] for part in parts if part in _UNITS_S}
    # A lost µ leaves `?s`, and `10 ns` or `1e-6 s` is not the unit that it ends in.
    unclear = re.search(r"[?]|\b\d|[^\x00-\x7f] s\b", " ".join(parts))
    return units.pop() if len(units) == 1 and not unclear else None


@dataclass(frozen=True)
class Axis:
    """What a column's name says."""

    NUMBERED: ClassVar[int] = _RANKS["bin"]  # The rank of a column that only numbers the bins

    name: str
    rank: int
    unit_s: float | None  # The delay that one unit stands for
    place: float | None  # Where in its bin a value lies: 0 at the start, 1 at the end

    @classmethod
    def from_name(cls, name: str) -> "Axis | None":
        parts = words(name)
        ranks = [_RANKS[part] for part in parts if part in _RANKS]
        if not ranks or {"width", "size", "resolution", "corrected", "dead", "live"} & set(parts):
            return None
        place = None
        for names, value in (("start left edge", 0.0), ("end right", 1.0), ("centre center", 0.5)):
            if set(names.split()) & set(parts):
                place = value
        return cls(name, min(ranks), unit_of(name), place)


def make_grid(
    axis: Axis, values: list[Decimal], lines: list[int], bin_s: float | None, warnings: list[str]
) -> Grid:
    """The grid whose bins the rising `values` stand for."""
    if bin_s is not None:
        _check_bin(bin_s, "bin_s")
    if bin_s is None and (axis.unit_s is None or len(values) < 2):
        cause = (
            "one row gives no bin width"
            if axis.unit_s
            else f"{axis.name} has no unit; name it like delay_ns or range_m"
        )
        raise InputError(f"{cause}, or give the bin width with {GIVE_BIN}", "bin_s")
    first, step, rounding = even_spacing(axis.name, values, lines)
    place = axis.place
    if axis.unit_s is None:
        assert bin_s is not None
        first_s = first / (step or 1) * bin_s
        if place is None and axis.rank == Axis.NUMBERED:
            place = 1.0 if values[0] == 1 else 0.0
            warnings.append(
                f"the table has no delays; its first bin is taken to start "
                f"{_tidy(first_s - place * bin_s, bin_s):g} s after the shot"
            )
    else:
        first_s, step_s = first * axis.unit_s, step * axis.unit_s
        # A range may have been worked out with c = 3e8 m/s.
        slack_s = rounding * axis.unit_s / max(len(values) - 1, 1) + 1e-3 * step_s
        if bin_s and step and abs(bin_s - step_s) > slack_s:
            raise InputError(
                f"the table's bins are {step_s:.6g} s wide, not {bin_s:g} s; leave out {GIVE_BIN}",
                "bin_s",
            )
        bin_s = bin_s or _check_bin(float(f"{step_s:.11e}"), None)
    if place is None:
        place = 0.5 if values[0] else 0.0
        if not values[0]:
            warnings.append(
                f"{axis.name} starts at 0, so it is taken as the bins' leading edges, not their "
                "centres; put 'start' or 'centre' in its name to say which"
            )
    if axis.rank == _RANKS["height"]:
        warnings.append(f"{axis.name} is taken as the range from the lidar")
    if not abs(first_s) + len(values) * bin_s <= _MAX_DELAY_S:
        raise InputError(f"{axis.name} reaches beyond {_MAX_DELAY_S:g} s of delay; check its unit")
    start_s = _tidy(first_s - place * bin_s, bin_s)
    if step and abs(start_s) <= min(rounding / 2 / step + 1e-3, 0.1) * bin_s:
        start_s = 0.0  # As far as its digits tell, the table starts at the shot.
    return Grid(start_s, bin_s, len(values))


def _check_bin(bin_s: float, field: str | None) -> float:
    least, most = _BIN_RANGE_S
    if not least <= bin_s <= most:
        raise InputError(
            f"bins of {bin_s:g} s are not between {least:g} and {most:g} s; check the unit", field
        )
    return bin_s


def _tidy(start_s: float, bin_s: float) -> float:
    """Drop the noise of arithmetic, which would leave a window starting at −1e-25 s."""
    return round(start_s, 9 - math.floor(math.log10(bin_s))) + 0.0
