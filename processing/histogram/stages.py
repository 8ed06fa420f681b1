"""From a profile's slices to its `Histogram`."""

import numpy as np

from processing.arrays import Flags, Ints
from processing.checking import Checker
from processing.histogram.live_time import LiveTime
from processing.histogram.state import Resumable
from processing.histogram.timing import Timing
from processing.histogram.weights import Weights
from processing.profiles import Histogram
from processing.slices import Slices
from processing.weighted import Weighted

_LEAST_HOLDOFF_TICKS = 2  # With coarser tags, nothing tells which shots were live.


class Stages(Resumable):
    """Every stage sees every slice, and adds to sums of its own."""

    STATE = ("live_time", "_weights", "_checker")

    def __init__(self, timing: Timing, shot_cycle: int) -> None:
        self._timing, ticks = timing, timing.ticks
        self.live_time = LiveTime(ticks, timing.whole_period or ticks._replace(bins=1))
        self._weights = Weights(ticks) if ticks.holdoff >= _LEAST_HOLDOFF_TICKS else None
        self._checker = Checker(ticks, shot_cycle)

    def add(self, slices: Slices) -> None:
        self.live_time.add(slices.events)
        if self._weights:
            self._weights.add(slices)
            self._checker.add(slices)

    def close(self, shots: Ints, flags: Flags) -> tuple[Histogram, tuple[str, ...]]:
        """The profile of so many even and odd shots, and why the check flagged it, if it did."""
        timing, live_time, weighted, background = self._timing, self.live_time, None, None
        if self._weights:
            weighted = Weighted(*live_time.held_off(shots), *self._weights.close(shots))
        if grid := timing.background_grid:
            background = Histogram(
                grid,
                timing.deadtime_s,
                shots,
                *live_time.whole_period(shots),
                np.zeros(grid.bins, np.uint16),
                holdoff_s=timing.holdoff_s,
            )
        histogram = Histogram(
            timing.grid,
            timing.deadtime_s,
            shots,
            *live_time.at_tau(shots),
            flags,
            close_pairs=live_time.close_pairs,
            holdoff_s=timing.holdoff_s,
            weighted=weighted,
            background=background,
        )
        live_time.clear()
        return self._checker.close(histogram) if weighted else (histogram, ())
