"""Cuts the shots into profiles, and those into slices for the stages."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from processing.histogram.laser import Laser
from processing.histogram.order import NEVER, Sorter
from processing.histogram.schedule import Schedule, cut
from processing.histogram.stages import Stages
from processing.histogram.state import Resumable
from processing.profiles import Histogram
from processing.slices import Events

# If this many photons were due after the last record, the recording stopped within its last shot.
_TELLING_SILENCE = 10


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


class Cutter(Resumable):
    STATE = (
        *("origin_s", "early_photons", "_last_photon", "_is_open", "_first_shot", "_next_shot"),
        *("_start_s", "_boundary_s", "_first_record", "_doubled_syncs"),
    )

    def __init__(self, sorter: Sorter, laser: Laser, stages: Stages, schedule: Schedule) -> None:
        self._sorter, self._laser, self._stages, self._schedule = sorter, laser, stages, schedule
        self.origin_s, self.early_photons = 0.0, 0
        self._last_photon = -1  # The key of the last that has left the queue
        self._is_open = False  # Whether the profile from `_first_shot` on has begun
        self._first_shot = self._next_shot = 0  # The stages have had the shots between them.
        self._start_s, self._boundary_s = 0.0, -math.inf
        self._first_record = self._doubled_syncs = 0

    def advance(self) -> Iterator[Stretch]:
        """Use up all that lies before the horizon, but for a slice that is not yet whole."""
        laser = self._laser
        while laser.follow(self._sorter):
            end = self._profile_end()
            if end > laser.shots and not laser.stopped:
                self._add_slices(laser.shots, closing=False)
                return
            yield from self._close_profile(min(end, laser.shots))
        self._drop_photons(self._sorter.horizon)

    def finish(self) -> Iterator[Stretch]:
        last_key = self._sorter.finish()
        yield from self.advance()
        if self._is_open:
            self._laser.finish(last_key, self._silence_tells)
            yield from self._close_profile(self._laser.shots)

    def _profile_end(self) -> int:
        """Open a profile if none is, and return the shot at which it ends, as far as is known."""
        laser, schedule, first = self._laser, self._schedule, self._first_shot
        if not self._is_open:
            self._drop_photons(laser.first_key(first))
            self._is_open, self._start_s = True, laser.time_s(first)
            self._boundary_s = schedule.boundary_s(self._start_s, self._boundary_s, self.origin_s)
        if schedule.profile_s:
            return max(laser.shot_from(self._boundary_s), first + 1)
        return first + int(schedule.shots_per_profile or NEVER) * schedule.cycle

    def _add_slices(self, over: int, closing: bool) -> None:
        """Pass on the slices among the shots before `over`."""
        schedule, laser = self._schedule, self._laser
        while (end := self._slices_end(over, closing)) > self._next_shot:
            if (events := self._events(end)).size:
                first, stop = (schedule.taken(self._first_shot, s) for s in (self._next_shot, end))
                self._stages.add(cut(events, first, stop, schedule.slice_shots))
            self._drop_photons(laser.first_key(end))
            self._doubled_syncs += laser.release(end)
            self._next_shot = end

    def _slices_end(self, over: int, closing: bool) -> int:
        """A slice waits until half of another has followed, so that no profile ends in a short one.

        One with more photons than memory should hold ends early.
        """
        laser, photons, first = self._laser, self._sorter.photons, self._next_shot
        size = self._schedule.slice_shots * self._schedule.cycle
        whole = (over - first - size // 2) // size
        if photons.count_below(laser.first_key(over)) > laser.most_photons:
            full = laser.shot_at(int(photons.items[laser.most_photons])) + 1
            if full - first < size:
                return full
            if whole > 0:
                return first + min(whole, (full - first) // size) * size
        return over if closing else first + whole * size

    def _events(self, end: int) -> Events:
        photons, zero = self._sorter.photons, self._schedule.next_taken(self._first_shot)
        keys = photons.items[: photons.count_below(self._laser.first_key(end))]
        events = self._laser.events(keys, self._last_photon, self._next_shot, end, zero)
        return self._schedule.take(events)

    def _drop_photons(self, until_key: int) -> None:
        keys = self._sorter.photons.pop(self._sorter.photons.count_below(until_key))
        if keys.size:
            self._last_photon = int(keys[-1])
            if not self._is_open and self._first_shot == 0:
                self.early_photons += keys.size

    def _close_profile(self, end: int) -> Iterator[Stretch]:
        """Yields nothing if none of its shots was taken."""
        laser, sorter, first = self._laser, self._sorter, self._first_shot
        self._add_slices(end, closing=True)
        if laser.stopped and end == laser.shots:
            end_key, end_s = laser.stop_key, laser.stop_s
            laser.resume()
        else:
            end_key, end_s = laser.first_key(end), laser.time_s(end)
        doubled, self._doubled_syncs = self._doubled_syncs, 0
        self._is_open, self._first_shot = False, end
        if taken := self._schedule.taken(first, end):
            records = self._first_record, sorter.end_record(end_key)
            self._first_record = sorter.first_record(end_key)
            shots = np.array([(taken + 1) // 2, taken // 2])
            histogram, causes = self._stages.close(shots, sorter.has_stray(*records))
            yield Stretch(histogram, first, self._start_s, end_s, *records, doubled, causes)

    def _silence_tells(self, delay: float) -> bool:
        """Whether earlier shots make it past belief that the last had no photon after `delay`."""
        last = self._laser.shots
        shots = self._schedule.taken(self._first_shot, last)
        return self._stages.photons_due(delay, self._events(last), shots) > _TELLING_SILENCE
