"""Which delays a histogram covers, in bins of whole ticks."""

import math
from fractions import Fraction

import numpy as np

from processing.arrays import Flags
from processing.errors import InputError
from processing.formats import Mode, RecordFormat
from processing.profiles import MAX_BINS, Grid, Quality
from processing.records import as_written, exact_tick_s, layout_of

_DEFAULT_BINS = 1000
_BACKGROUND_BINS = 48
_MAX_DELAY_TICKS = 2**44


def show_time(seconds: float) -> str:
    """A time for a message, such as `29.1 ns`."""
    for scale, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")):
        if abs(seconds) >= scale * (1 - 1e-9):
            return f"{seconds / scale:.6g} {unit}"
    return f"{seconds / 1e-12:.6g} ps" if seconds else "0 s"


def origin_s(format: RecordFormat) -> float:
    """The delay at which tick 0 begins."""
    offset_s = format.offset_s if format.mode is Mode.T3 else 0.0
    if not 0 <= offset_s < math.inf:
        raise InputError(f"the T3 offset, {offset_s:g} s, must be zero or positive")
    return offset_s


def choose_grid(
    format: RecordFormat,
    period_s: float | None,
    window_s: tuple[float, float] | None = None,
    bin_s: float | None = None,
) -> Grid:
    """The grid nearest to a request whose edges lie on whole ticks.

    The default window is the period, or the T3 span where that is shorter. The default width is a
    round time that gives about a thousand bins. A grid's own window and width give that grid again.
    """
    tick, origin = exact_tick_s(format), as_written(origin_s(format))
    span = span_ticks(format)
    period = math.inf
    if period_s is not None:
        if not float(origin + tick) <= period_s < math.inf:
            raise InputError(
                f"the laser's period, {show_time(period_s)}, ends before the first delay that the "
                f"records can hold, {show_time(float(origin + tick))}: check the sync and its rate",
                "sync_rate_hz",
            )
        period = (period_s - float(origin)) / float(tick)

    if window_s is not None:
        start, end = _window_ticks(format, period_s, window_s)
    elif min(period, span) <= _MAX_DELAY_TICKS:
        start, end = 0, min(period, span)
    else:
        raise InputError("the laser's period is unknown or too long: give a window", "window_s")

    if bin_s is None:
        width = _default_width(max(end - start, 1), float(tick))
    else:
        if not 0 < bin_s <= _MAX_DELAY_TICKS * tick:
            raise InputError(f"{bin_s:g} s is no bin width", "bin_s")
        width = max(_nearest(bin_s / float(tick)), 1)
        if bin_s < tick / 2:  # Rounding must not turn an absurd request into a modest one.
            _check_bins((end - start) * float(tick) / bin_s)
    bins = max(_nearest((end - start) / width), 1)
    if start + bins * width > span:
        bins -= 1
    if bins == 0:
        raise InputError(
            f"a bin of {show_time(float(width * tick))} reaches past {_span_text(format)}", "bin_s"
        )
    _check_bins(bins)
    return Grid(float(origin + start * tick), float(width * tick), bins)


def background_grid(format: RecordFormat, period_s: float) -> Grid:
    """Coarse bins over all that is recorded of a shot. The last may reach past its end."""
    tick, origin = float(exact_tick_s(format)), origin_s(format)
    ticks = max(min((period_s - origin) / tick, span_ticks(format)) - 1e-6, 1)
    width = math.ceil(ticks / _BACKGROUND_BINS)
    return Grid(origin, width * tick, math.ceil(ticks / width))


def grid_warnings(
    format: RecordFormat,
    period_s: float | None,
    grid: Grid,
    deadtime_s: float,
) -> list[str]:
    """What a user should know about profiles on this grid."""
    warnings: list[str] = []
    if period_s is None:
        return warnings
    if grid.window_s[1] - period_s > 0.501 * grid.bin_s:
        warnings.append(
            f"the window ends at {show_time(grid.window_s[1])}, after the laser's period of "
            f"{show_time(period_s)}: bins past the next shot have no live time"
        )
    if _misses_photons(format, period_s):
        text = (
            f"{_span_text(format)} covers only part of the period of {show_time(period_s)}: "
            "photons outside it are not recorded, yet they blind the detector"
        )
        if shadowed := np.count_nonzero(shadow_flags(format, period_s, grid, deadtime_s)):
            text += f", so the first {shadowed:,} of {grid.bins:,} bins are flagged as shadowed"
        warnings.append(text)
    return warnings


def shadow_flags(format: RecordFormat, period_s: float, grid: Grid, deadtime_s: float) -> Flags:
    """`Quality.SHADOWED` where a photon that T3 cannot record may have left the detector dead.

    The last such photon comes just before the span opens, in this shot or the one before.
    """
    flags = np.zeros(grid.bins, dtype=np.uint16)
    if _misses_photons(format, period_s):
        reach = (format.offset_s + deadtime_s - grid.start_s) / grid.bin_s
        flags[: max(math.ceil(reach - 1e-6), 0)] = Quality.SHADOWED
    return flags


def grid_ticks(format: RecordFormat, grid: Grid) -> tuple[int, int]:
    """A grid's start and bin width in ticks. Refuses a grid that the records cannot fill."""
    tick = float(exact_tick_s(format))
    start, width = (grid.start_s - origin_s(format)) / tick, grid.bin_s / tick
    for ticks, least, field in ((start, 0, "window_s"), (width, 1, "bin_s")):
        if not least - 0.5 < ticks < math.inf or abs(ticks - round(ticks)) > 1e-3 + 2e-7 * ticks:
            raise InputError(
                f"the bins' edges must lie on whole ticks of {show_time(tick)}, counted from "
                f"{show_time(origin_s(format))}: make the grid with choose_grid",
                field,
            )
    _check_bins(grid.bins)
    _check_end(format, round(start) + grid.bins * round(width), grid.window_s[1])
    return round(start), round(width)


def _nearest(value: float) -> int:
    """Halves go up, also when floating point has left them a hair short."""
    return math.floor(value + 0.5 + 1e-9)


def span_ticks(format: RecordFormat) -> float:
    """How many different delays the records can hold."""
    return layout_of(format.record_type).span_ticks if format.mode is Mode.T3 else math.inf


def _span_end_s(format: RecordFormat) -> float:
    return format.offset_s + float(Fraction(span_ticks(format)) * exact_tick_s(format))


def _span_text(format: RecordFormat) -> str:
    return f"the T3 span ({show_time(format.offset_s)} to {show_time(_span_end_s(format))})"


def _misses_photons(format: RecordFormat, period_s: float) -> bool:
    if format.mode is Mode.T2:
        return False
    return format.offset_s > 0 or period_s - _span_end_s(format) > format.tick_s / 2


def _window_ticks(
    format: RecordFormat, period_s: float | None, window_s: tuple[float, float]
) -> tuple[int, float]:
    first_s, last_s = window_s
    if not 0 <= first_s < last_s < math.inf:
        raise InputError(
            f"the window from {show_time(first_s)} to {show_time(last_s)} is reversed, empty or "
            "negative: its start must be zero or more, and less than its end",
            "window_s",
        )
    tick, origin = float(exact_tick_s(format)), origin_s(format)
    end = (last_s - origin) / tick
    _check_end(format, end, last_s)
    start = _nearest((first_s - origin) / tick)
    if start < 0:
        raise InputError(
            f"the window starts at {show_time(first_s)}, before {_span_text(format)}", "window_s"
        )
    start = int(min(start, span_ticks(format) - 1))
    if period_s is not None and origin + start * tick >= period_s * (1 - 1e-12):
        raise InputError(
            f"the window starts at {show_time(first_s)}, but the next shot comes after "
            f"{show_time(period_s)}",
            "window_s",
        )
    return start, end


def _check_end(format: RecordFormat, end_ticks: float, end_s: float) -> None:
    if end_ticks > span_ticks(format) + 0.5:
        raise InputError(
            f"the window ends at {show_time(end_s)}, past {_span_text(format)}, and later photons "
            "were not recorded: narrow the window, or record with coarser binning or in T2",
            "window_s",
        )
    if end_ticks > _MAX_DELAY_TICKS:
        raise InputError(f"a window that ends at {show_time(end_s)} is too long", "window_s")


def _check_bins(bins: float) -> None:
    if not 1 <= bins <= MAX_BINS:
        raise InputError(
            f"the window holds {bins:,.0f} bins and the limit is {MAX_BINS:,}: "
            "widen the bins or narrow the window",
            "bin_s",
        )


def _default_width(length: float, tick_s: float) -> int:
    """In ticks: the 1, 2 or 5 times a power of ten seconds that is nearest to a thousandth.

    The choice changes only at irrational lengths, so no round period lies near a change.
    """
    wanted_s = length * tick_s / _DEFAULT_BINS
    decade_s = 10.0 ** math.floor(math.log10(wanted_s))
    factor = min((1, 2, 5, 10), key=lambda factor: abs(math.log(factor * decade_s / wanted_s)))
    return max(_nearest(factor * decade_s / tick_s), 1)
