"""At one delay, does the rate depend on how long the detector has been live?

Each cell's rate is its detections over its live time. Live time is then sorted by age: the first
cell's width after a hold-off, the rest of a second hold-off, and all else. Under the model each
age gets the detections that those rates predict for it.
"""

import numpy as np

from processing.arrays import Floats
from processing.checking.spells import CELLS_A_BLOCK, Spells
from processing.jit import kernel, kernel_with

WAKING, YOUNG, RESTED, AGES = range(4)
SEEN, PREDICTED, SPELLS = range(3)


@kernel
def _rates(spells: Spells, cells: int) -> tuple[Floats, Floats]:
    """The rate in each cell, and its integral up to each cell's start."""
    joining, partial, hits = np.zeros(cells + 1), np.zeros(cells + 1), np.zeros(cells + 1)
    for spell in spells:
        first, last = np.uint64(spell["start"]), np.uint64(spell["end"])
        joining[first] += 1
        partial[first] -= spell["start"] - first
        joining[last] -= 1
        partial[last] += spell["end"] - last
        hits[last] += spell["hit"]
    rate, integral, live = np.zeros(cells + 1), np.zeros(cells + 1), 0.0
    for cell in range(cells):
        live += joining[cell]
        rate[cell] = hits[cell] / max(live + partial[cell], 0.5)
        integral[cell + 1] = integral[cell] + rate[cell]
    return rate, integral


@kernel_with(forceinline=True, _nrt=False)
def _integral(place: float, rate: Floats, integral: Floats) -> float:
    cell = np.uint64(place)
    return float(integral[cell] + (place - cell) * rate[cell])


@kernel
def add_recovery(spells: Spells, cells: int, waking: float, sums: Floats) -> None:
    """Add a slice to `sums`, (AGES, 3). The first age lasts for `waking` cells."""
    rate, integral = _rates(spells, cells)
    seen_waking = seen_young = seen = woken = 0
    due_waking = due_young = due = 0.0
    for spell in spells:
        start, end, hit, woke = spell["start"], spell["end"], spell["hit"], spell["woke"]
        awake, rested = start + woke * waking, start + woke * (waking + CELLS_A_BLOCK - 1)
        origin = _integral(start, rate, integral)
        due_waking += _integral(min(awake, end), rate, integral) - origin
        due_young += _integral(min(rested, end), rate, integral) - origin
        due += _integral(end, rate, integral) - origin
        seen_waking += hit & woke & (end < awake)
        seen_young += hit & woke & (end < rested)
        seen += hit
        woken += woke
    sums[WAKING, SEEN] += seen_waking
    sums[WAKING, PREDICTED] += due_waking
    sums[WAKING, SPELLS] += woken
    sums[YOUNG, SEEN] += seen_young - seen_waking
    sums[YOUNG, PREDICTED] += due_young - due_waking
    sums[RESTED, SEEN] += seen - seen_young
    sums[RESTED, PREDICTED] += due - due_young
