"""A slice of shots as spells: the stretches in which the detector was live.

Dim light is measured rightly whatever the detector's past, so only the bright blocks of the window
are kept. Put end to end they make one axis, whose unit is the cell.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Ints
from processing.jit import kernel, kernel_with
from processing.slices import DETECTION, END, Events, Ticks

BRIGHT = 0.03  # Detections a shot, in a block of about one hold-off
CELLS_A_BLOCK = 8
_LEAST_DETECTIONS = 12
_CONTRAST = 6  # Blocks this many times dimmer than the brightest would add little to its evidence.
_MAX_BLOCKS = 1 << 20

# `hit`: it ends in a detection that the hold-off keeps. `woke`: it begins as a hold-off ends.
SPELL = np.dtype(
    [("start", "f8"), ("end", "f8"), ("shot", "i4"), ("hit", "?"), ("woke", "?")], align=True
)
Spells = NDArray[np.void]


class Axis(NamedTuple):
    """The part of the window in which the detector is on. Delays are in ticks."""

    start: float
    end: float
    cell: float  # A whole number of ticks, near an eighth of the hold-off
    blocks: int

    @classmethod
    def of(cls, ticks: Ticks) -> "Axis":
        start = np.ceil(max(ticks.start, ticks.gate_start))
        end = max(min(ticks.start + ticks.bins * ticks.width, ticks.gate_end), start)
        cell = float(max(round(max(ticks.holdoff, (end - start) / _MAX_BLOCKS) / CELLS_A_BLOCK), 2))
        return cls(float(start), float(end), cell, int((end - start) / cell / CELLS_A_BLOCK) + 1)


@kernel
def fewest_bright(shots: int) -> int:
    """The detections that make a block bright."""
    return max(int(BRIGHT * shots), _LEAST_DETECTIONS)


@kernel
def find_bright(events: Events, fewest: int, axis: Axis, before: Ints) -> int:
    """Set `before[b]` to the cells of bright blocks before block b, and return those of all."""
    before[:] = 0
    per_tick = 1 / (axis.cell * CELLS_A_BLOCK)
    for event in events:
        if event["kind"] == DETECTION and axis.start <= event["delay"] < axis.end:
            before[np.uint64((event["delay"] - axis.start) * per_tick)] += 1
    least, cells = max(fewest, before.max() // _CONTRAST), 0
    for block in range(before.size):
        bright = before[block] >= least
        before[block] = cells
        cells += CELLS_A_BLOCK * bright
    return cells


@kernel_with(forceinline=True, _nrt=False)
def _place(delay: float, axis: Axis, before: Ints) -> tuple[float, bool]:
    """Where a delay lies on the axis, and whether that is in a bright block."""
    cells = (min(max(delay, axis.start), axis.end) - axis.start) * (1 / axis.cell)
    block = int(cells * (1 / CELLS_A_BLOCK))
    low, high = before[np.uint64(block)], before[np.uint64(block + 1)]
    place = min(low + cells - block * CELLS_A_BLOCK, high)
    return place, (high > low) & (axis.start <= delay) & (delay < axis.end)


@kernel_with(_nrt=False)
def find_spells(
    events: Events, first: int, shots: int, ticks: Ticks, axis: Axis, before: Ints, out: Spells
) -> int:
    """Write the spells, with shots counted from `first`, and return how many they are.

    `out` has room for one more than there are shots and events.
    """
    last = _place(axis.end, axis, before)[0]
    found = i = 0
    for shot in range(shots):
        start, woke = 0.0, False
        while True:
            spell = out[found]
            spell["start"], spell["shot"], spell["woke"] = start, shot, woke
            if i == events.size or events[i]["shot"] != first + shot:
                spell["end"], spell["hit"] = last, False
                found += start < last
                break
            event = events[i]
            end, bright = _place(event["delay"], axis, before)
            hit = bright & (event["kind"] == DETECTION) & (event["gap"] > ticks.least_gap)
            spell["end"], spell["hit"] = end, hit
            found += hit | (start < end)
            wakes = np.inf if event["kind"] == END else event["delay"] + ticks.holdoff
            start, woke = _place(wakes, axis, before)
            i += 1
    return found
