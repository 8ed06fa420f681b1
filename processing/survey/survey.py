"""A closer look at a stream: the laser's rhythm, where the signal lies, and what is amiss."""

import math
from dataclasses import dataclass, replace

import numpy as np

from processing.arrays import Bytes, Floats, Ints, Records
from processing.formats import Mode, RecordFormat
from processing.histogram import Irregularities
from processing.histogram.grid import origin_s, show_time
from processing.histogram.timing import shot_period, sync_tags
from processing.jit import kernel
from processing.records import (
    CHANNELS,
    MAX_STEP_BACK_S,
    TAG_SHIFT,
    Kind,
    Struct,
    as_words,
    exact_tick_s,
    layout_of,
    read_word,
    struct,
)
from processing.survey.cells import (
    CELLS,
    FIRST,
    NUMBER,
    SQUARES,
    SUM,
    Rhythm,
    cell_of,
    find_rhythm,
    find_signal,
)
from processing.survey.irregularities import irregularity_warnings, some
from processing.survey.tally import Tally

LONGEST_ECHO_S = 2e-6  # Two syncs that are further apart may be two pulses, as in DIAL.


@dataclass(frozen=True)
class Summary:
    """What a survey has seen. The dictionaries are by channel, and leave out what is unknown."""

    records: int
    photons: dict[int, int]
    syncs: int  # The sync channel's events, if one was named
    markers: int
    duration_s: float
    sync_period_s: float | None  # Typical: pauses are left out. None with fewer than two syncs.
    sync_jitter_s: float | None  # The period's standard deviation; only T2 syncs tell it.
    sync_gaps: int  # Intervals over 1.5 periods
    longest_sync_gap_s: float | None  # The longest of those
    shortest_gap_s: dict[int, float]  # Between two photons
    signal_window_s: dict[int, tuple[float, float]]
    warnings: list[str]


@kernel
def _look(
    words: Records,
    kinds: Bytes,
    channels: Bytes,
    bits: Struct,
    state: Struct,
    previous: Ints,
    shortest: Floats,
    delays: Ints,
    intervals: Floats,
) -> None:
    """`previous` is each channel's last (time, dtime); `shortest` is in ticks."""
    t3, period = bits.dtime_mask != 0, state.period
    scale = period if t3 else 1.0
    base, latest, last_sync = state.time_base, state.latest, state.last_sync
    for i in range(words.size):
        word = int(np.int64(words[i]))
        tag = np.uint64(word >> TAG_SHIFT)
        kind, time, base = read_word(word, kinds[tag], base, bits)
        if time >= latest:
            latest = time
        elif kind <= Kind.SYNC:
            far = latest - time > state.slack
            state.far_steps += far
            state.near_steps += not far
            state.longest_step = max(state.longest_step, latest - time)

        if kind == Kind.SYNC:
            if 0 <= last_sync <= time:
                cell, interval = cell_of(time - last_sync), float(time - last_sync)
                if intervals[cell, NUMBER] == 0:
                    intervals[cell, FIRST] = interval
                intervals[cell, NUMBER] += 1
                intervals[cell, SUM] += interval - intervals[cell, FIRST]
                intervals[cell, SQUARES] += (interval - intervals[cell, FIRST]) ** 2
                state.longest = max(state.longest, time - last_sync)
            last_sync = time
        elif kind == Kind.PHOTON:
            channel, dtime = channels[tag], (word >> bits.dtime_shift) & bits.dtime_mask
            delay = time - last_sync if last_sync >= 0 else -1
            if t3:
                if dtime >= state.late_dtime:
                    state.late += 1
                    continue
                delay = dtime
            elif period:
                delay = int(time + 0.5 - np.floor((time + 0.5) / period) * period)
            if delay >= 0:
                delays[channel, cell_of(delay)] += 1
            gap = (time - previous[channel, 0]) * scale + (dtime - previous[channel, 1])
            if 0 <= gap < shortest[channel] and previous[channel, 0] >= 0:
                shortest[channel] = gap
            previous[channel, 0], previous[channel, 1] = time, dtime
    state.time_base, state.latest, state.last_sync = base, latest, last_sync


class Survey:
    """Summarises any length of stream in a few megabytes. The arguments say what opens a shot."""

    def __init__(
        self,
        format: RecordFormat,
        sync_channel: int | None = None,
        sync_rate_hz: float | None = None,
    ) -> None:
        self._tick_s = float(exact_tick_s(format))
        self._period = period = shot_period(format, sync_channel, sync_rate_hz)
        self._step_s = self._tick_s  # What a record's time counts
        self._offset = origin_s(format) / self._tick_s
        if period and format.mode is Mode.T3:
            self._step_s = format.sync_period_s or float(period * exact_tick_s(format))
            format = replace(format, sync_period_s=self._step_s)
        self._format, self._sync_channel = format, sync_channel
        self._layout = layout = layout_of(format.record_type)
        self._tally = Tally(format)
        self._kinds = np.where(layout.kinds == Kind.SYNC, Kind.MARKER, layout.kinds).astype(
            np.uint8
        )
        self._kinds[sync_tags(format, sync_channel, period)] = Kind.SYNC
        self._state = struct(
            period=float(period or 0),
            late_dtime=float(period or 0) - self._offset - 1e-9,
            slack=math.ceil(MAX_STEP_BACK_S / self._step_s),
            time_base=0,
            latest=0,
            last_sync=-1,
            longest=0,
            near_steps=0,
            far_steps=0,
            longest_step=0,
            late=0,
        )
        self._previous = np.full((CHANNELS, 2), -1, dtype=np.int64)
        self._shortest = np.full(CHANNELS, np.inf)
        self._delays = np.zeros((CHANNELS, CELLS), dtype=np.int64)
        self._intervals = np.zeros((CELLS, 4))

    def feed(self, records: Records) -> None:
        self._tally.feed(records)
        _look(
            as_words(records),
            self._kinds,
            self._layout.channels,
            self._layout.bits,
            self._state,
            self._previous,
            self._shortest,
            self._delays,
            self._intervals,
        )

    def restart(self) -> None:
        """Time starts afresh with the next record. No interval spans the gap."""
        self._tally.restart()
        self._state.time_base, self._state.latest, self._state.last_sync = 0, 0, -1
        self._previous[:] = -1

    def summary(self) -> Summary:
        tally, tick_s = self._tally, self._tick_s
        photons = tally.photons
        syncs = tally.syncs if self._sync_channel is None else photons.get(self._sync_channel, 0)
        rhythm = find_rhythm(self._intervals, LONGEST_ECHO_S / tick_s)
        period = float(self._period) if self._period else rhythm.period if rhythm else None
        period_s = period * tick_s if period else None
        if self._format.mode is Mode.T3:
            period_s = self._format.sync_period_s
        return Summary(
            records=tally.records,
            photons=photons,
            syncs=syncs,
            markers=tally.markers,
            duration_s=tally.duration_s,
            sync_period_s=period_s,
            sync_jitter_s=rhythm.jitter * tick_s if rhythm else None,
            sync_gaps=rhythm.long if rhythm else 0,
            longest_sync_gap_s=int(self._state.longest) * tick_s
            if rhythm and rhythm.long
            else None,
            shortest_gap_s={
                channel: gap * tick_s
                for channel, gap in enumerate(self._shortest.tolist())
                if gap < math.inf
            },
            signal_window_s=self._signal_windows(period) if period else {},
            warnings=self._irregularities(rhythm) + self._remarks(),
        )

    def _signal_windows(self, period: float) -> dict[int, tuple[float, float]]:
        length, windows = period - self._offset, {}
        if self._format.mode is Mode.T3:
            length = min(length, self._layout.span_ticks)
        elif self._period and self._tally.duration_s < 20 * period * self._tick_s:
            return {}  # The last, partial period would pass for a signal.
        for channel in self._tally.photons:
            if length >= 1 and (found := find_signal(self._delays[channel], length)):
                first, last = (float(self._offset + ticks) * self._tick_s for ticks in found)
                windows[channel] = first, last
        return windows

    def _irregularities(self, rhythm: Rhythm | None) -> list[str]:
        state = self._state
        found = Irregularities(
            doubled_syncs=rhythm.short if rhythm else 0,
            long_intervals=rhythm.long if rhythm else 0,
            pauses=0,
            longest_interval_s=state.longest * self._tick_s,
            records_out_of_order=int(state.far_steps),
            undefined_records=self._tally.undefined,
            late_photons=int(state.late),
        )
        return irregularity_warnings(found, self._format, state.longest_step * self._step_s)

    def _remarks(self) -> list[str]:
        state, warnings = self._state, []
        if state.near_steps and not state.far_steps:
            warnings.append(
                f"time steps back by up to {show_time(state.longest_step * self._step_s)} at "
                f"{some(state.near_steps, 'record')}, as channel offsets can make it: profiles "
                "take them in order of time"
            )
        if state.time_base >= self._layout.bits.time_limit:
            warnings.append("the overflow records add up to months: the times cannot be right")
        return warnings
