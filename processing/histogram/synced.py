"""Shots that T2 sync events open, at whatever times those come."""

import math
from collections.abc import Callable

import numpy as np

from processing.arrays import Ints
from processing.histogram.laser import MOST_EVENTS, Laser
from processing.histogram.order import NEVER, Sorter
from processing.histogram.state import Queue
from processing.histogram.timing import Timing
from processing.jit import kernel
from processing.slices import DETECTION, END, EVENT, SHADOW, Events, put

_DOUBLED_PERIODS = 0.5  # A sync that comes sooner than this opens no shot.
_LONG_PERIODS = 1.5
_PAUSE_PERIODS, _PAUSE_S = 50, 0.02  # A pause is longer than both.
_FAR_S = 1.0  # So long after the window, a photon only matters as the one before another.


@kernel
def _sift(
    syncs: Ints, last: int, limits: tuple[int, int, int], starts: Ints, doubled: Ints
) -> tuple[int, int, int, int]:
    """Part the syncs up to a pause into shots' starts and doubles.

    Returns how many there are of each, how many intervals were long, and the longest.
    """
    shortest, long, pause = limits
    n_starts = n_doubled = n_long = longest = 0
    for sync in syncs:
        if sync - last > pause:
            break
        if sync - last < shortest:
            doubled[n_doubled] = sync
            n_doubled += 1
        else:
            n_long, longest = n_long + (sync - last > long), max(longest, sync - last)
            starts[n_starts] = last = sync
            n_starts += 1
    return n_starts, n_doubled, n_long, longest


@kernel
def _events(
    photons: Ints,
    before: int,
    starts: Ints,
    first: int,
    times: tuple[float, float, float],
    events: Events,
) -> int:
    """Shot `first` runs from `starts[0]` to `starts[1]`, and so on. Returns the events' number."""
    holdoff, furthest, far = times
    i = count = 0
    for k in range(starts.size - 1):
        shot, start, end = first + k, starts[k], starts[k + 1]
        if before >= 0 and before - start + 0.5 + holdoff > 0:
            count = put(events, count, shot, before - start + 0.5, np.inf, SHADOW)
        while i < photons.size and photons[np.uint64(i)] < end:
            key = photons[np.uint64(i)]
            if key - start < far:
                gap = key - before if before >= 0 else np.inf
                count = put(events, count, shot, key - start + 0.5, gap, DETECTION)
            i, before = i + 1, key
        if end - start < furthest:
            count = put(events, count, shot, end - start, np.inf, END)
    return count


class SyncedLaser(Laser):
    """Without a nominal period, every sync opens a shot and no wait is a pause."""

    STATE = (
        *("shots", "doubled_syncs", "long_intervals", "longest_interval", "pauses"),
        *("_starts", "_doubled", "_first", "_last_length", "_longest_shot", "_paused_at"),
    )

    def __init__(self, timing: Timing) -> None:
        tick_s, period = self._tick_s, self._period = float(timing.tick_s), timing.period
        # The last delay that any stage looks at
        furthest = max(ticks.open[1] for ticks in (timing.ticks, timing.whole_period) if ticks)
        self._furthest, self._far = math.ceil(furthest), math.ceil(furthest + _FAR_S / tick_s)
        self._times = timing.ticks.holdoff, furthest, float(self._far)
        self.most_photons = MOST_EVENTS
        self._limits = 0, NEVER, NEVER
        if period:
            pause = min(math.ceil(max(_PAUSE_PERIODS * period, _PAUSE_S / tick_s)), NEVER)
            self._limits = int(_DOUBLED_PERIODS * period), int(_LONG_PERIODS * period), pause
        self._starts, self._doubled = Queue(), Queue()
        self._first = 0  # The shot that `_starts` begins with
        self._last_length = self._longest_shot = 0
        self._paused_at = -1

    def follow(self, sorter: Sorter) -> bool:
        if self.stopped:
            return True
        starts, ready = self._starts, sorter.syncs.count_below(sorter.horizon)
        if not starts:
            if not ready:
                return False
            starts.append(sorter.syncs.pop(1))
            ready -= 1
            if self._paused_at >= 0:
                pause = self.first_key(self.shots) - self._paused_at
                self.longest_interval = max(self.longest_interval, pause)
        syncs, last = sorter.syncs.items[:ready], self.first_key(self.shots)
        opened, doubled, long, longest = _sift(
            syncs, last, self._limits, starts.room(ready), self._doubled.room(ready)
        )
        sorter.syncs.pop(opened + doubled)
        starts.grow(opened)
        self._doubled.grow(doubled)
        self.shots += opened
        self.doubled_syncs += doubled
        self.long_intervals += long
        self.longest_interval = max(self.longest_interval, longest)
        self._longest_shot = max(self._longest_shot, longest)
        last = self.first_key(self.shots)
        if opened:
            self._last_length = last - self.first_key(self.shots - 1)
        if self._period and sorter.horizon > last + self._limits[2]:
            self._paused_at, self.pauses = last, self.pauses + 1
            self._stop(last + self._limits[2], round(self._period), round(self._period))
        elif len(photons := sorter.photons) > self.most_photons:  # A shot may last for hours.
            far = photons.count_below(min(last + self._far, NEVER)) + self.most_photons + 1
            photons.remove(far, photons.count_below(sorter.horizon) - 1)
        return True

    def finish(self, last_key: int, silence_tells: Callable[[float], bool]) -> None:
        length = lasted = seen = last_key + 1 - self.first_key(self.shots)
        if not silence_tells(seen):
            length = max(seen, self._longest_shot or self._furthest)
            lasted = max(seen, self._last_length or self._furthest)
        self._stop(last_key + 1, min(length, max(seen, self._furthest)), lasted)

    def _stop(self, key: int, length: int, lasted: int) -> None:
        """Close the open shot with a sync that never came."""
        start = self.first_key(self.shots)
        self._starts.append([start + length])
        self.stop_key, self.stop_s = key, (start + lasted) * self._tick_s
        self.shots, self.stopped = self.shots + 1, True

    def resume(self) -> None:
        self._starts.pop(1)
        self._doubled.pop(len(self._doubled))
        self.stopped = False

    def first_key(self, shot: int) -> int:
        return int(self._starts.items[shot - self._first])

    def shot_at(self, key: int) -> int:
        return self._first + self._starts.count_below(key + 1) - 1

    def time_s(self, shot: int) -> float:
        return self.first_key(shot) * self._tick_s

    def shot_from(self, time_s: float) -> int:
        key = min(math.ceil(time_s / self._tick_s - 1e-3), NEVER)
        return self._first + self._starts.count_below(key)

    def events(self, photons: Ints, before: int, first: int, end: int, zero: int) -> Events:
        starts = self._starts.items[first - self._first : end - self._first + 1]
        events = np.empty(photons.size + 2 * starts.size, EVENT)
        return events[: _events(photons, before, starts, first - zero, self._times, events)]

    def release(self, end: int) -> int:
        self._starts.pop(end - self._first)
        self._first = end
        return self._doubled.pop(self._doubled.count_below(self.first_key(end))).size
