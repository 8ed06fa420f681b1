"""Cuts a stream of records into profiles, and those into slices for the stages.

records → `Sorter` → photons and syncs → `Laser` → events by shot → slices → `Stages` → `Histogram`
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Records
from processing.errors import InputError
from processing.formats import Mode, RecordFormat
from processing.histogram.grid import shadow_flags
from processing.histogram.laser import Laser
from processing.histogram.order import NEVER, Sorter
from processing.histogram.periodic import PeriodicLaser
from processing.histogram.schedule import Schedule, cut
from processing.histogram.stages import Stages
from processing.histogram.state import Resumable, Snapshot
from processing.histogram.synced import SyncedLaser
from processing.histogram.timing import check_channel, make_timing, shot_period, sync_tags
from processing.profiles import Grid, Histogram, Quality
from processing.records import as_words, layout_of
from processing.slices import DETECTION, Events

_BLOCK = 2**16  # Records at a time, so that the work stays in the processor's cache
_MAX_SLICE_EVENTS = 2**20  # Bounds the memory for a slow laser under a bright sky
# If this many photons were due after the last record, the recording stopped within its last shot.
_TELLING_SILENCE = 10
_SNAPSHOT_VERSION = 4


@dataclass(frozen=True, eq=False)
class Stretch:
    """One profile's histogram, and where it lies in its segment.

    Every record that bears on it has an index in [`first_record`, `end_record`). The ranges of
    neighbours overlap by a hold-off and a few microseconds, and leave no record out between them.
    """

    histogram: Histogram
    first_shot: int  # Among all the laser's, taken or not
    start_s: float
    end_s: float
    first_record: int
    end_record: int
    doubled_syncs: int = 0
    causes: tuple[str, ...] = ()  # Why the check of the model flagged bins, and the remedy


@dataclass(frozen=True)
class Irregularities:
    """What was amiss in the records so far. Those of T2 syncs need a `period_s`."""

    doubled_syncs: int
    long_intervals: int  # Between syncs, of over 1.5 periods, but short of a pause
    pauses: int
    longest_interval_s: float
    records_out_of_order: int  # Left out
    undefined_records: int
    late_photons: int  # T3 photons later than the period


class Histogrammer(Resumable):
    """Histograms of one channel over one gap-free segment, whatever the chunks it is fed in.

    T2 shots are opened by the sync records, by the photons of `sync_channel`, or at every multiple
    of 1/`sync_rate_hz`. Part 0 of a histogram holds its first, third, ... shot. The other
    arguments are described in docs/histograms.md.
    """

    STATE = (
        *("_sorter", "_laser", "_stages", "origin_s", "photons_before_first_shot", "_last_photon"),
        *("_is_open", "_first_shot", "_next_shot", "_start_s", "_boundary_s", "_first_record"),
        *("_doubled_syncs", "_previous_counts", "_previous_shots"),
    )

    def __init__(
        self,
        format: RecordFormat,
        grid: Grid,
        *,
        channel: int,
        deadtime_s: float,
        shots_per_profile: int | None = None,
        sync_channel: int | None = None,
        sync_rate_hz: float | None = None,
        holdoff_s: float | None = None,
        profile_s: float | None = None,
        origin_s: float = 0.0,
        shot_cycle: int = 1,
        shot_phase: int = 0,
        gate_s: tuple[float, float] | None = None,
        period_s: float | None = None,
    ) -> None:
        check_channel(channel, "channel")
        if sync_channel == channel:
            raise InputError("the sync channel cannot be the detector's too", "sync_channel")
        if not math.isfinite(origin_s):
            raise InputError(f"{origin_s:g} s is no time", "origin_s")
        fixed = shot_period(format, sync_channel, sync_rate_hz)
        self._timing = timing = make_timing(
            format,
            grid,
            fixed,
            period_s=period_s,
            deadtime_s=deadtime_s,
            holdoff_s=holdoff_s,
            gate_s=gate_s,
        )
        ticks, tick_s = timing.ticks, float(timing.tick_s)
        period_s = timing.period and timing.period * tick_s
        self._schedule = Schedule(shots_per_profile, profile_s, shot_cycle, shot_phase, period_s)
        self._slice_shots = self._schedule.slice_shots
        self._flags = shadow_flags(format, period_s or math.inf, grid, timing.holdoff_s)
        self._t3 = format.mode is Mode.T3
        tags, layout = sync_tags(format, sync_channel, fixed), layout_of(format.record_type)
        self._sorter = Sorter(layout, channel, tags, timing.slack, timing.shadow)
        self._laser: Laser
        self._max_photons = _MAX_SLICE_EVENTS
        if fixed:
            self._laser = PeriodicLaser(
                timing.tick_s, fixed, timing.offset, not self._t3, ticks.holdoff
            )
            self._max_photons //= int(ticks.holdoff / fixed) + 1
        else:
            furthest = max(each.open[1] for each in (ticks, timing.whole_period) if each)
            self._laser = SyncedLaser(tick_s, timing.period, ticks.holdoff, furthest)
        self._stages = Stages(timing, shot_cycle)
        choices = format.record_type, channel, tags.tolist(), timing, self._schedule
        self._settings = np.array(repr((_SNAPSHOT_VERSION, *choices)))
        self._blocked: str | None = None

        self.origin_s = float(origin_s)  # A change applies to the profiles that open after it.
        self.photons_before_first_shot = 0  # T2: they shadow the first shot, but are in no Y.
        self._last_photon = -1  # The key of the last that has left the queue
        self._is_open = False  # Whether the profile from `_first_shot` on has begun
        self._first_shot = self._next_shot = 0  # The stages have had the shots between them.
        self._start_s, self._boundary_s = 0.0, -math.inf
        self._first_record = self._doubled_syncs = self._previous_shots = 0
        self._previous_counts = np.zeros((2, grid.bins), np.int64)

    @property
    def elapsed_s(self) -> float:
        """The time of the latest record; in T3, of its shot."""
        latest, laser = self._sorter.latest, self._laser
        return (
            laser.time_s(laser.shot_at(latest)) if self._t3 else float(latest * self._timing.tick_s)
        )

    @property
    def irregularities(self) -> Irregularities:
        laser, sorter = self._laser, self._sorter
        longest_s = float(laser.longest_interval * self._timing.tick_s)
        syncs = laser.doubled_syncs, laser.long_intervals, laser.pauses, longest_s
        return Irregularities(*syncs, sorter.strays, sorter.undefined, laser.late_photons)

    def feed(self, records: Records) -> Iterator[Stretch]:
        """The profiles that these records complete. Take them all before the next call."""
        self._check_ready()
        self._blocked = "the profiles of the last feed have not all been taken"
        return self._feed(as_words(records))

    def finish(self) -> Iterator[Stretch]:
        """The profiles that remain when the stream ends. The last may have fewer shots."""
        self._check_ready()
        self._blocked = "the stream is finished"
        return self._finish()

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Arrays from which `restore` carries on exactly."""
        self._check_ready()
        return {"settings": self._settings, **super().snapshot()}

    def restore(self, snapshot: Snapshot) -> None:
        """Carry on from a snapshot of a histogrammer with the same arguments."""
        if snapshot["settings"].tolist() != self._settings.item():
            raise InputError("the snapshot was taken with other settings or another version")
        super().restore(snapshot)
        self._blocked = None

    def _check_ready(self) -> None:
        if self._blocked:
            raise RuntimeError(self._blocked)

    def _feed(self, words: Records) -> Iterator[Stretch]:
        for start in range(0, words.size, _BLOCK):
            self._sorter.feed(words[start : start + _BLOCK])
            yield from self._advance()
        self._blocked = None

    def _finish(self) -> Iterator[Stretch]:
        last_key = self._sorter.finish()
        yield from self._advance()
        if self._is_open:
            self._laser.finish(last_key, self._silence_tells)
            self._add_slices(self._laser.shots, self._laser.shots)
            yield from self._close_profile()

    def _advance(self) -> Iterator[Stretch]:
        """Use up all that lies before the horizon, but for a slice that is not yet whole."""
        laser, sorter = self._laser, self._sorter
        while laser.follow(sorter):
            while self._open_profile() <= laser.shots or laser.stopped:
                end = min(self._open_profile(), laser.shots)
                self._add_slices(end, end)
                yield from self._close_profile()
                if laser.stopped and end == laser.shots:
                    laser.resume()
                    break
            else:
                self._add_slices(laser.shots, NEVER)
                self._forget_far_photons()
                return
        self._skip_photons(sorter.horizon)

    def _open_profile(self) -> int:
        """Returns the shot at which the open profile will end, as far as is known."""
        laser, schedule, first = self._laser, self._schedule, self._first_shot
        if not self._is_open:
            self._skip_photons(laser.first_key(first))
            self._is_open, self._start_s = True, laser.time_s(first)
            after_s = self._start_s
            if schedule.profile_s and after_s >= self._boundary_s - 1e-9:  # `origin_s` may move.
                after_s = max(after_s, self._boundary_s + schedule.profile_s / 2)
            self._boundary_s = schedule.boundary_s(after_s, self.origin_s)
        if schedule.profile_s:
            return max(laser.shot_from(self._boundary_s), first + 1)
        return first + int(schedule.shots_per_profile or NEVER) * schedule.cycle

    def _add_slices(self, over: int, end: int) -> None:
        """Pass on the whole slices among the shots before `over`, of a profile that ends at `end`.

        A slice waits until half of another has followed, so that a profile has no short last one.
        """
        size, photons = self._slice_shots * self._schedule.cycle, self._sorter.photons
        while (first := self._next_shot) < over:
            stop = end if over == end else first + (over - first - size // 2) // size * size
            if photons.count_below(self._laser.first_key(over)) > self._max_photons:
                crowded = self._laser.shot_at(int(photons.items[self._max_photons])) + 1
                whole = min(crowded - first, over - first - size // 2) // size * size
                if crowded - first < size or whole > 0:
                    stop = first + whole if whole > 0 else crowded
            if stop <= first:
                return
            events = self._events(stop)
            if events.size:
                shots = (self._schedule.taken(self._first_shot, each) for each in (first, stop))
                self._stages.add(cut(events, *shots, self._slice_shots))
            self._skip_photons(self._laser.first_key(stop))
            self._doubled_syncs += self._laser.release(stop)
            self._next_shot = stop

    def _events(self, end: int) -> Events:
        photons, zero = self._sorter.photons, self._schedule.next_taken(self._first_shot)
        keys = photons.items[: photons.count_below(self._laser.first_key(end))]
        events = self._laser.events(keys, self._last_photon, self._next_shot, end, zero)
        return self._schedule.take(events)

    def _skip_photons(self, until_key: int) -> None:
        keys = self._sorter.photons.pop(self._sorter.photons.count_below(until_key))
        if keys.size:
            self._last_photon = int(keys[-1])
            if not self._is_open and self._first_shot == 0:
                self.photons_before_first_shot += keys.size

    def _forget_far_photons(self) -> None:
        """Without a period no pause is known, and a shot may last for hours."""
        laser, photons = self._laser, self._sorter.photons
        if isinstance(laser, SyncedLaser) and len(photons) > self._max_photons:
            far = photons.count_below(min(laser.first_key(laser.shots) + int(laser.far), NEVER))
            last = photons.count_below(self._sorter.horizon) - 1
            photons.remove(far + self._max_photons + 1, last)

    def _close_profile(self) -> Iterator[Stretch]:
        """Yields nothing if none of its shots was taken."""
        laser, sorter, first, end = self._laser, self._sorter, self._first_shot, self._next_shot
        if laser.stopped and end == laser.shots:
            end_key, end_s = laser.stop_key, laser.stop_s
        else:
            end_key, end_s = laser.first_key(end), laser.time_s(end)
        records = self._first_record, sorter.end_record(end_key)
        doubled, self._doubled_syncs = self._doubled_syncs, 0
        self._is_open, self._first_shot = False, end
        if taken := self._schedule.taken(first, end):
            flags = self._flags | np.uint16(sorter.has_stray(*records) * Quality.DATA_LOST.value)
            shots = np.array([(taken + 1) // 2, taken // 2])
            histogram, causes = self._stages.close(shots, flags)
            self._first_record = sorter.first_record(end_key)
            self._previous_counts, self._previous_shots = histogram.counts.copy(), taken
            yield Stretch(histogram, first, self._start_s, end_s, *records, doubled, causes)

    def _silence_tells(self, delay: float) -> bool:
        """Whether earlier shots make it past belief that the last had no photon after `delay`."""
        ticks, last = self._timing.ticks, self._laser.shots
        silent = min(max(math.ceil((delay - ticks.start) / ticks.width), 0), ticks.bins)
        waiting = self._events(last)
        delays = waiting["delay"][waiting["kind"] == DETECTION]
        photons = np.count_nonzero(
            (delays >= ticks.start + silent * ticks.width) & (delays < ticks.open[1])
        )
        counts, _ = self._stages.live_time.at_tau(np.zeros(2, np.int64))
        photons += int((counts + self._previous_counts)[:, silent:].sum())
        shots = self._schedule.taken(self._first_shot, last) + self._previous_shots
        return photons > _TELLING_SILENCE * shots
