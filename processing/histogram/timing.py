"""Checks an analysis's settings, and turns their seconds into ticks."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from processing.arrays import Flags, Ints
from processing.errors import InputError
from processing.formats import Mode, RecordFormat
from processing.histogram.grid import (
    background_grid,
    grid_ticks,
    origin_s,
    shadow_flags,
    show_time,
    span_ticks,
)
from processing.histogram.order import DELAY_BITS
from processing.profiles import Grid
from processing.records import (
    CHANNELS,
    MAX_STEP_BACK_S,
    Kind,
    as_written,
    exact_tick_s,
    layout_of,
    sync_period_s,
)
from processing.slices import Ticks

_MAX_TICKS = 2**56
_MAX_SHADOWED_SHOTS = 2**20


@dataclass(frozen=True, eq=False)
class Timing:
    grid: Grid
    deadtime_s: float
    holdoff_s: float  # As used
    flags: Flags  # Of every profile
    tick_s: Fraction
    offset: Fraction  # In ticks, as is the rest: the delay at which T3's tick 0 begins
    period: float | None  # The fixed one, or else the nominal one, if known
    ticks: Ticks
    whole_period: Ticks | None  # The same, in coarse bins over all that is recorded of a shot
    background_grid: Grid | None
    slack: int  # In keys: how far the records may step back
    shadow: int  # In keys: how long before a shot a detection can blind it


def shot_period(
    format: RecordFormat, sync_channel: int | None, sync_rate_hz: float | None
) -> Fraction | None:
    """The fixed period in ticks, or None where sync events open the shots. Refuses conflicts."""
    if sync_channel is not None:
        check_channel(sync_channel, "sync_channel")
        if sync_rate_hz is not None:
            raise InputError("give a sync channel or a sync rate, not both", "sync_channel")
        if format.mode is Mode.T3:
            raise InputError(
                "T3 records number their own shots: a sync channel is for T2 only", "sync_channel"
            )
    if sync_rate_hz is not None and not 0 < sync_rate_hz < math.inf:
        raise InputError(f"the sync rate, {sync_rate_hz:g} Hz, must be positive", "sync_rate_hz")

    if format.mode is Mode.T3 and (format.sync_period_s or sync_rate_hz is None):
        period_s = as_written(sync_period_s(format))
        if sync_rate_hz is not None and abs(sync_rate_hz * period_s - 1) > 1e-3:
            raise InputError(
                f"these T3 records were taken at {float(1 / period_s):,.8g} Hz and cannot be "
                f"folded at {sync_rate_hz:,.8g} Hz: leave the sync rate out",
                "sync_rate_hz",
            )
    elif sync_rate_hz is not None:
        period_s = 1 / Fraction(repr(float(sync_rate_hz)))
    else:
        return None
    period = period_s / exact_tick_s(format)
    if not 1 <= period <= _MAX_TICKS:
        raise InputError(
            f"the sync rate gives a period that ticks of {show_time(format.tick_s)} cannot "
            "measure: it is less than one tick, or far too long",
            "sync_rate_hz",
        )
    return period.limit_denominator(min(2**38, 2**60 // math.ceil(period)))  # To fold in int64


def check_channel(channel: int, field: str) -> None:
    if not 0 <= channel < CHANNELS:
        raise InputError(f"there is no channel {channel}: they run from 0 to {CHANNELS - 1}", field)


def sync_tags(format: RecordFormat, sync_channel: int | None, period: Fraction | None) -> Ints:
    """The tags of the records that open a shot."""
    layout = layout_of(format.record_type)
    if sync_channel is not None:
        return np.flatnonzero((layout.kinds == Kind.PHOTON) & (layout.channels == sync_channel))
    return np.flatnonzero((layout.kinds == Kind.SYNC) & (period is None))


def make_timing(
    format: RecordFormat,
    grid: Grid,
    fixed_period: Fraction | None,
    *,
    period_s: float | None,
    deadtime_s: float,
    holdoff_s: float | None,
    gate_s: tuple[float, float] | None,
) -> Timing:
    tick_s = exact_tick_s(format)
    offset = as_written(origin_s(format)) / tick_s
    if not 0 <= deadtime_s <= 1:
        raise InputError(f"a deadtime of {deadtime_s:g} s is no detector's", "deadtime_s")
    if period_s is not None and not tick_s <= period_s <= _MAX_TICKS * tick_s:
        raise InputError(f"{period_s:g} s is no laser's period", "period_s")
    deadtime = float(as_written(deadtime_s) / tick_s)
    holdoff, least_gap = _holdoff(holdoff_s, deadtime, tick_s)
    start, width = grid_ticks(format, grid)
    shot_end = float(fixed_period - offset) if fixed_period else math.inf
    if fixed_period and start >= shot_end:
        raise InputError(
            f"the window starts at {show_time(grid.start_s)}, but the next shot comes after "
            f"{show_time(float(fixed_period * tick_s))}",
            "window_s",
        )
    if fixed_period and holdoff > _MAX_SHADOWED_SHOTS * fixed_period:
        raise InputError("the detector would be dead for over a million shots", "deadtime_s")

    gate_start, gate_end = _gate(gate_s, tick_s, offset)
    rules = deadtime, holdoff, least_gap, gate_start, min(gate_end, shot_end)
    ticks = Ticks(float(start), float(width), int(grid.bins), *rules)
    if gate_s is not None and ticks.open[0] >= ticks.open[1]:
        raise InputError(
            f"the gate, {show_time(gate_s[0])} to {show_time(gate_s[1])}, is shut throughout the "
            f"window, {show_time(grid.window_s[0])} to {show_time(grid.window_s[1])}",
            "gate_s",
        )
    period = float(fixed_period or as_written(period_s or 0) / tick_s) or None
    coarse = whole_period = None
    if period:
        coarse = background_grid(format, period * tick_s)
        whole_period = ticks._replace(
            start=0.0,
            width=float(round(coarse.bin_s / tick_s)),
            bins=coarse.bins,
            gate_end=float(min(ticks.gate_end, span_ticks(format))),
        )

    slack, shadow = math.ceil(as_written(MAX_STEP_BACK_S) / tick_s), math.ceil(holdoff) + 1
    if fixed_period and format.mode is Mode.T3:  # Any order within a shot will do.
        slack = ((math.ceil(slack / fixed_period) + 1) << DELAY_BITS) - 1
        shadow = (int(holdoff / fixed_period) + 1) << DELAY_BITS
    used_s = deadtime_s if holdoff == deadtime else float(Fraction(holdoff) * tick_s)
    flags = shadow_flags(format, (period or math.inf) * tick_s, grid, used_s)
    settings = grid, deadtime_s, used_s, flags, tick_s, offset, period
    return Timing(*settings, ticks, whole_period, coarse, slack, shadow)


def _holdoff(holdoff_s: float | None, deadtime: float, tick_s: Fraction) -> tuple[float, float]:
    """The hold-off in ticks, and the longest gap that it leaves out.

    At τ the detector's own waking decides which photons of that tick are seen, and only close
    pairs are left out. A longer hold-off keeps or drops a tick's photons together, so it is
    lengthened to end with a tick: a half and a whole number after the detection.
    """
    if holdoff_s is not None and not deadtime * tick_s * (1 - 1e-9) <= holdoff_s <= 1:
        raise InputError(
            f"the hold-off, {show_time(holdoff_s)}, must lie between the deadtime, "
            f"{show_time(deadtime * tick_s)}, and a second",
            "holdoff_s",
        )
    if holdoff_s is None or holdoff_s <= deadtime * tick_s * (1 + 1e-9):
        return deadtime, deadtime - 1
    holdoff = math.ceil(holdoff_s / tick_s - 0.5 - 1e-6) + 0.5
    return holdoff, holdoff


def _gate(
    gate_s: tuple[float, float] | None, tick_s: Fraction, offset: Fraction
) -> tuple[float, float]:
    """The whole ticks that lie within the gate."""
    if gate_s is None:
        return 0.0, math.inf
    if not 0 <= gate_s[0] < gate_s[1] < math.inf:
        raise InputError(
            f"the gate from {show_time(gate_s[0])} to {show_time(gate_s[1])} is reversed, empty or "
            "negative",
            "gate_s",
        )
    start, end = (min(as_written(each) / tick_s - offset, Fraction(_MAX_TICKS)) for each in gate_s)
    return float(max(math.ceil(start), 0)), float(math.floor(end))
