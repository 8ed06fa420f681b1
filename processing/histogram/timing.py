"""Turns seconds into the integers that the kernels count in."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from processing.arrays import Ints
from processing.errors import InputError
from processing.formats import Mode, RecordFormat
from processing.histogram.grid import grid_ticks, origin_s, show_time
from processing.histogram.queues import DELAY_BITS
from processing.histogram.tally import BATCH, COUNT_BITS
from processing.profiles import Grid
from processing.records import (
    CHANNELS,
    MAX_STEP_BACK_S,
    Kind,
    Struct,
    as_written,
    exact_tick_s,
    layout_of,
    struct,
    sync_period_s,
)

_PRECISION_BITS = 24  # Units in a bin or in τ, whichever is shorter: float32 keeps no more of Z.
_MAX_TICKS = 2**56
_MAX_LEAD = 2**15  # Each profile costs a pass over the tally.


@dataclass(frozen=True, eq=False)
class Timing:
    """How keys, shots and seconds relate in one stream."""

    plan: Struct  # The kernels' constants
    tick_s: Fraction
    period: Fraction | None  # In ticks; None where sync events open the shots
    folded: bool
    slack: int  # In keys: how far the stream may step back
    reach: int  # In keys: how long before a shot a photon can shadow it

    def start_key(self, shot: int) -> int:
        """The first key of a shot of fixed period."""
        if self.period is None or not self.folded:
            return shot << DELAY_BITS
        numerator, denominator = self.period.as_integer_ratio()
        return -((denominator - 2 * shot * numerator) // (2 * denominator))  # ⌈shot·period − ½⌉

    def shot_at(self, key: int) -> int:
        """The shot of fixed period that holds a key."""
        if self.period is None or not self.folded:
            return key >> DELAY_BITS
        return (2 * key + 1) // (2 * self.period)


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
    return period.limit_denominator(2 ** (62 - _PRECISION_BITS))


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
    format: RecordFormat, grid: Grid, deadtime_s: float, period: Fraction | None
) -> Timing:
    tick_s = exact_tick_s(format)
    if not 0 <= deadtime_s <= 1:
        raise InputError(f"a deadtime of {deadtime_s:g} s is no detector's", "deadtime_s")
    deadtime = as_written(deadtime_s) / tick_s
    offset = as_written(origin_s(format)) / tick_s
    start, width = grid_ticks(format, grid)
    end = start + int(grid.bins) * width
    if period is not None and offset + start >= period:
        raise InputError(
            f"the window starts at {show_time(grid.start_s)}, but the next shot comes after "
            f"{show_time(float(period * tick_s))}",
            "window_s",
        )

    # As fine as Z needs and no finer, which leaves the sums room for 10^11 photons in a bin.
    finest = min(width, max(int(deadtime), 1)) if deadtime else width
    shift = min(
        _PRECISION_BITS + 1 - finest.bit_length(),
        50 - ((int(grid.bins) + 1) * width).bit_length(),
        60 - math.ceil(end + deadtime + (period or 0)).bit_length(),
    )
    shift = max(shift, 1)
    unit = 1 << shift
    dead_shots, dead_rest = divmod(deadtime, period) if period else (0, deadtime)
    folded = period is not None and format.mode is Mode.T2
    whole, fraction = divmod(period, 1) if period and folded else (0, Fraction(0))
    live_after = math.ceil(deadtime)
    slack, reach = math.ceil(as_written(MAX_STEP_BACK_S) / tick_s), live_after + 1
    lone_reach, safe = live_after, 0
    if period is not None and not folded:  # T3, where any order within a shot will do
        slack = ((math.ceil(slack / period) + 1) << DELAY_BITS) - 1
        reach, lone_reach = (dead_shots + 1) << DELAY_BITS, 2 << DELAY_BITS
        safe = max(math.floor(period - offset) - live_after - 1, 0)
    lead, overhang = divmod(round(dead_rest * unit), width * unit)
    tally_room = min(2**COUNT_BITS - 1, 2 ** (63 - COUNT_BITS) // width)
    lead = lead + 1 if lead < _MAX_LEAD and tally_room >= BATCH else 0
    plan = struct(
        # In units of 2^−shift ticks
        shift=shift,
        centre=round(offset * unit) + unit // 2,  # The delay of a detection tagged 0
        start=round(offset * unit) + start * unit,
        width=width * unit,
        period=round(period * unit) if period else 2**62,
        deadtime=round(dead_rest * unit),  # What is left of τ after...
        dead_shots=dead_shots,  # ...this many whole periods
        bins=int(grid.bins),
        # In ticks
        end_ticks=end,
        live_after=live_after,  # ⌈τ⌉
        safe=safe,  # T3: a smaller dtime casts no shadow on the next shot.
        whole=whole,  # When folding, the period is whole + numerator/denominator.
        numerator=fraction.numerator,
        denominator=fraction.denominator if folded else 0,
        t3=int(format.mode is Mode.T3),
        lone_reach=lone_reach,  # In keys: no photon this far back shadows a lone one.
        # The tally
        lead=lead,  # In bins; 0 where the tally is not used
        carry_at=width - (overhang + unit // 2) // unit,  # From this tick of a bin on
        tally_room=tally_room,  # In photons
    )
    return Timing(plan, tick_s, period, folded, slack, reach)
