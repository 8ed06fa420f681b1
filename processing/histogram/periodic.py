"""Shots of one fixed period: T3, and T2 folded at a rate. Those without photons cost nothing."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from processing.arrays import Ints
from processing.histogram.laser import MOST_EVENTS, Laser
from processing.histogram.order import DELAY_BITS, NEVER, Sorter
from processing.histogram.timing import Timing
from processing.jit import kernel, kernel_with
from processing.slices import DETECTION, END, EVENT, SHADOW, Events, put

Ratio = tuple[int, int]  # A folding period's numerator and denominator; (0, 0) in T3


@kernel_with(forceinline=True, _nrt=False)
def _place(key: int, fold: Ratio) -> tuple[int, float]:
    """A photon's shot and delay. Folded, shot n starts at exactly n·period, so nothing drifts."""
    numerator, denominator = fold
    if not denominator:
        return key >> DELAY_BITS, (key & (2**DELAY_BITS - 1)) + 0.5
    shot = int(key * (denominator / numerator))  # A guess, which the integers put right
    rest = (2 * key + 1) * denominator - 2 * shot * numerator  # Overflows cancel.
    if not 0 <= rest < 2 * numerator:
        shot, rest = shot + rest // (2 * numerator), rest % (2 * numerator)
    return shot, rest / (2 * denominator)


@kernel
def _events(
    photons: Ints,
    before: int,
    shots: tuple[int, int, int],
    fold: Ratio,
    times: tuple[float, float, float],
    events: Events,
) -> tuple[int, int]:
    """Returns the number of events, and of photons later than the period."""
    (first, end, zero), (period, shot_end, holdoff) = shots, times
    last_moment = np.nextafter(shot_end, 0.0)
    last_shot, last_delay = _place(before, fold) if before >= 0 else (first - 1, -np.inf)
    last_delay = min(last_delay, last_moment)
    count = late = 0
    for i in range(photons.size + 1):
        shot, delay = _place(photons[i], fold) if i < photons.size else (end - 1, 0.0)
        for later in range(max(last_shot + 1, first), shot + 1):
            shadow = last_delay - (later - last_shot) * period
            if shadow + holdoff <= 0:
                break
            count = put(events, count, later - zero, shadow, np.inf, SHADOW)
        if i < photons.size:
            # A tick that begins after the period has no live time, so its photon cannot count. It
            # came before the next sync all the same, and blinds the detector from there.
            is_late = delay - 0.5 >= shot_end
            delay = min(delay, last_moment)
            gap = (shot - last_shot) * period + delay - last_delay
            gap = np.rint(gap) if fold[1] else gap
            count = put(events, count, shot - zero, delay, gap, SHADOW if is_late else DETECTION)
            last_shot, last_delay, late = shot, delay, late + is_late
    return count, late


class PeriodicLaser(Laser):
    STATE = ("shots", "late_photons")

    def __init__(self, timing: Timing, period: Fraction, folded: bool) -> None:
        tick_s, offset, holdoff = timing.tick_s, timing.offset, timing.ticks.holdoff
        self._tick_s, self._period_s = float(tick_s), float(period * tick_s)
        self._period, self._offset = period, float(offset)
        self._fold = period.as_integer_ratio() if folded else (0, 0)
        self._times = float(period), float(period - offset), holdoff
        self._shadows = int(holdoff / period) + 1  # The most shots that one detection reaches
        self.most_photons = MOST_EVENTS // self._shadows
        self._cut = math.inf  # The delay at which the last shot ends
        self._late = 0  # Among the latest events

    def follow(self, sorter: Sorter) -> bool:
        self.shots = self.shot_at(max(sorter.horizon - 1, 0))
        return sorter.records > 0

    def finish(self, last_key: int, silence_tells: Callable[[float], bool]) -> None:
        last, folded = self.shots, bool(self._fold[1])
        seen = float(last_key + 1 - (last * self._period if folded else self.first_key(last)))
        self.stop_key, self.stop_s = last_key + 1, self.time_s(last + 1)
        if seen < self._times[1] and (folded or silence_tells(seen)):
            self._cut, self.stop_s = seen, self.time_s(last) + (self._offset + seen) * self._tick_s
        self.shots, self.stopped = last + 1, True

    def first_key(self, shot: int) -> int:
        numerator, denominator = self._fold
        if not denominator:
            return min(shot << DELAY_BITS, NEVER)
        return min(-((denominator - 2 * shot * numerator) // (2 * denominator)), NEVER)

    def shot_at(self, key: int) -> int:
        numerator, denominator = self._fold
        return (2 * key + 1) * denominator // (2 * numerator) if denominator else key >> DELAY_BITS

    def time_s(self, shot: int) -> float:
        return shot * self._period_s

    def shot_from(self, time_s: float) -> int:
        return math.ceil(time_s / self._period_s - 1e-6)

    def events(self, photons: Ints, before: int, first: int, end: int, zero: int) -> Events:
        shadows = min(end - first, (photons.size + 1) * self._shadows)
        events = np.empty(photons.size + shadows + 1, EVENT)
        shots = first, end, zero
        count, self._late = _events(photons, before, shots, self._fold, self._times, events)
        if end == self.shots and self._cut < math.inf:
            events[count] = end - 1 - zero, self._cut, math.inf, END
            count += 1
        return events[:count]

    def release(self, end: int) -> int:
        self.late_photons += self._late
        return 0
