"""From records to profiles, stage by stage.

1. `order` puts one channel's photons, and the syncs, in order of time.
2. A `laser`, `periodic` or `synced`, gives each photon its shot and its delay.
3. `cutter` cuts the shots into profiles and slices.
4. The `stages` add each slice up: `live_time`, `weights`, and the check of the model.
"""

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Records
from processing.errors import InputError
from processing.formats import Mode, RecordFormat
from processing.histogram.cutter import Cutter, Stretch
from processing.histogram.laser import Laser
from processing.histogram.order import Sorter
from processing.histogram.periodic import PeriodicLaser
from processing.histogram.schedule import Schedule
from processing.histogram.stages import Stages
from processing.histogram.state import Resumable, Snapshot
from processing.histogram.synced import SyncedLaser
from processing.histogram.timing import check_channel, make_timing, shot_period, sync_tags
from processing.profiles import Grid
from processing.records import as_words, layout_of

_BLOCK = 2**16  # Records at a time, so that the work stays in the processor's cache
_SNAPSHOT_VERSION = 4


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

    STATE = ("_sorter", "_laser", "_stages", "_cutter")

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
        fixed = shot_period(format, sync_channel, sync_rate_hz)
        timing = make_timing(
            format,
            grid,
            fixed,
            period_s=period_s,
            deadtime_s=deadtime_s,
            holdoff_s=holdoff_s,
            gate_s=gate_s,
        )
        self._tick_s, self._t3 = float(timing.tick_s), format.mode is Mode.T3
        period_s = timing.period and timing.period * self._tick_s
        schedule = Schedule(shots_per_profile, profile_s, shot_cycle, shot_phase, period_s)
        tags, layout = sync_tags(format, sync_channel, fixed), layout_of(format.record_type)
        self._sorter = Sorter(layout, channel, tags, timing.slack, timing.shadow)
        self._laser: Laser = (
            PeriodicLaser(timing, fixed, folded=not self._t3) if fixed else SyncedLaser(timing)
        )
        self._stages = Stages(timing, shot_cycle)
        self._cutter = Cutter(self._sorter, self._laser, self._stages, schedule)
        self.origin_s = origin_s
        choices = format.record_type, channel, *tags, *timing.ticks, *astuple(schedule)
        self._settings = np.array([_SNAPSHOT_VERSION, *(each or 0 for each in choices)], float)
        self._blocked: str | None = None

    @property
    def origin_s(self) -> float:
        """A change applies to the profiles that open after it."""
        return self._cutter.origin_s

    @origin_s.setter
    def origin_s(self, origin_s: float) -> None:
        if not math.isfinite(origin_s):
            raise InputError(f"{origin_s:g} s is no time", "origin_s")
        self._cutter.origin_s = float(origin_s)

    @property
    def photons_before_first_shot(self) -> int:
        """T2 photons that came before any sync. They shadow the first shot, but are in no Y."""
        return self._cutter.early_photons

    @property
    def elapsed_s(self) -> float:
        """The time of the latest record; in T3, of its shot."""
        latest, laser = self._sorter.latest, self._laser
        return laser.time_s(laser.shot_at(latest)) if self._t3 else latest * self._tick_s

    @property
    def irregularities(self) -> Irregularities:
        laser, sorter = self._laser, self._sorter
        longest_s = laser.longest_interval * self._tick_s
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
        return self._cutter.finish()

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Arrays from which `restore` carries on exactly."""
        self._check_ready()
        return {"settings": self._settings.copy(), **super().snapshot()}

    def restore(self, snapshot: Snapshot) -> None:
        """Carry on from a snapshot of a histogrammer with the same arguments."""
        if not np.array_equal(snapshot["settings"], self._settings):
            raise InputError("the snapshot was taken with other settings or another version")
        super().restore(snapshot)
        self._blocked = None

    def _check_ready(self) -> None:
        if self._blocked:
            raise RuntimeError(self._blocked)

    def _feed(self, words: Records) -> Iterator[Stretch]:
        for start in range(0, words.size, _BLOCK):
            self._sorter.feed(words[start : start + _BLOCK])
            yield from self._cutter.advance()
        self._blocked = None
