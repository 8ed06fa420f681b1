"""From a profile's slices to its `Histogram`."""

import math

import numpy as np

from processing.arrays import Floats32, Ints
from processing.checking import Checker
from processing.histogram.live_time import LiveTime
from processing.histogram.spans import WHOLE_BIN
from processing.histogram.state import Resumable
from processing.histogram.timing import Timing
from processing.histogram.weights import Weights
from processing.profiles import Histogram, Quality
from processing.slices import DETECTION, Events, Slices
from processing.weighted import Weighted

_LEAST_HOLDOFF_TICKS = 2  # With coarser tags, nothing tells which shots were live.


class Stages(Resumable):
    """Every stage sees every slice, and adds to sums of its own."""

    STATE = ("_live_time", "_weights", "_checker", "_last_counts", "_last_shots")

    def __init__(self, timing: Timing, shot_cycle: int) -> None:
        self._timing, ticks = timing, timing.ticks
        self._live_time = LiveTime(ticks, timing.whole_period or ticks._replace(bins=1))
        self._weights = Weights(ticks) if ticks.holdoff >= _LEAST_HOLDOFF_TICKS else None
        self._checker = Checker(ticks, shot_cycle)
        self._last_counts, self._last_shots = np.zeros(ticks.bins, np.int64), 0

    def add(self, slices: Slices) -> None:
        self._live_time.add(slices.events)
        if self._weights:
            self._weights.add(slices)
            self._checker.add(slices)

    def close(self, shots: Ints, lost: bool) -> tuple[Histogram, tuple[str, ...]]:
        """The profile of so many even and odd shots, and why the check flagged it, if it did."""
        timing, weighted, background = self._timing, None, None
        *by_bin, whole_period, close_pairs = self._live_time.close(shots)
        at_tau, held_off = (
            (counts, _in_half_ticks(live, int(shots[0]), timing.ticks.width))
            for counts, live in by_bin
        )
        if self._weights:
            weighted = Weighted(*held_off, *self._weights.close(shots))
        if grid := timing.background_grid:
            background = Histogram(
                grid,
                timing.deadtime_s,
                shots,
                *whole_period,
                np.zeros(grid.bins, np.uint16),
                holdoff_s=timing.holdoff_s,
            )
        histogram = Histogram(
            timing.grid,
            timing.deadtime_s,
            shots,
            *at_tau,
            timing.flags | np.uint16(Quality.DATA_LOST if lost else 0),
            close_pairs=close_pairs,
            holdoff_s=timing.holdoff_s,
            weighted=weighted,
            background=background,
        )
        self._last_counts, self._last_shots = histogram.total_counts, histogram.total_shots
        return self._checker.close(histogram) if weighted else (histogram, ())

    def photons_due(self, delay: float, waiting: Events, shots: int) -> float:
        """A shot's mean count in the bins after `delay`, over the last profile and this one.

        This one has had `shots` so far, and the `waiting` events are yet to be added.
        """
        ticks = self._timing.ticks
        first = max(math.ceil((delay - ticks.start) / ticks.width), 0)
        delays = waiting["delay"][waiting["kind"] == DETECTION]
        later = (delays >= ticks.start + first * ticks.width) & (delays < ticks.open[1])
        counts = self._live_time.counts_so_far() + self._last_counts
        return float(later.sum() + counts[first:].sum()) / max(shots + self._last_shots, 1)


def _in_half_ticks(live_shots: Floats32, shots: int, width: float) -> Floats32:
    """Undo the spans' rounding where live time is whole half ticks, which stores far smaller."""
    exact = (np.rint(live_shots * np.float64(2 * width)) / (2 * width)).astype(np.float32)
    rounding = np.float32(2 * shots / WHOLE_BIN) + np.spacing(live_shots)
    return np.where((np.abs(exact - live_shots) <= rounding) & (exact > 0), exact, live_shots)
