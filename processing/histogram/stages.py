"""From a profile's slices to its `Histogram`."""

import math

import numpy as np

from processing.arrays import Flags, Ints
from processing.checking import Checker
from processing.histogram.live_time import LiveTime, close_pairs
from processing.histogram.state import Resumable
from processing.histogram.timing import Timing
from processing.histogram.weights import Weights
from processing.profiles import Histogram
from processing.slices import Slices
from processing.weighted import Weighted

_LEAST_HOLDOFF_TICKS = 2  # With coarser tags, nothing tells which shots were live.


class Stages(Resumable):
    """Every stage sees every slice, and adds to sums of its own."""

    STATE = ("paper", "_held_off", "_weights", "_background", "_checker", "_close_pairs")

    def __init__(self, timing: Timing, shot_cycle: int) -> None:
        self._timing, ticks = timing, timing.ticks
        rule = ticks.holdoff, ticks.least_gap
        self.paper = LiveTime(ticks, ticks.deadtime, -math.inf)
        self._held_off = LiveTime(ticks, *rule)
        self._weights = Weights(ticks) if ticks.holdoff >= _LEAST_HOLDOFF_TICKS else None
        self._background = timing.whole_period and LiveTime(timing.whole_period, *rule)
        self._checker = Checker(ticks, shot_cycle)
        self._close_pairs = 0

    def add(self, slices: Slices) -> None:
        self.paper.add(slices.events)
        self._close_pairs += close_pairs(slices.events, self._timing.ticks.deadtime)
        if self._weights:
            self._held_off.add(slices.events)
            self._weights.add(slices)
            self._checker.add(slices)
        if self._background:
            self._background.add(slices.events)

    def close(self, shots: Ints, flags: Flags) -> tuple[Histogram, tuple[str, ...]]:
        """The profile of so many even and odd shots, and why the check flagged it, if it did."""
        timing, weighted, background = self._timing, None, None
        if self._weights:
            weighted = Weighted(*self._held_off.close(shots), *self._weights.close(shots))
        if self._background and (grid := timing.background_grid):
            background = Histogram(
                grid,
                timing.deadtime_s,
                shots,
                *self._background.close(shots),
                np.zeros(grid.bins, np.uint16),
                holdoff_s=timing.holdoff_s,
            )
        pairs, self._close_pairs = self._close_pairs, 0
        histogram = Histogram(
            timing.grid,
            timing.deadtime_s,
            shots,
            *self.paper.close(shots),
            flags,
            close_pairs=pairs,
            holdoff_s=timing.holdoff_s,
            weighted=weighted,
            background=background,
        )
        return self._checker.close(histogram) if weighted else (histogram, ())
