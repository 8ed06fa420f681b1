"""The integer sums from which a profile's Y and Z follow.

Dead time is kept as its edges, so that a photon costs the same however many bins it shadows. An
edge adds ±1 to its bin's step and ± its place in the bin to the bin's remainder. In a bin of width
w, the live time over N shots is then w·(N − Σ steps up to and including the bin) + remainder.

Delays are in units of 2^−shift ticks. The sums have the shape (part, slot, field), where slot 0
takes everything before the window and the last `SPARE` slots everything after it.
"""

import numpy as np

from processing.arrays import Floats32, Ints
from processing.jit import kernel_with
from processing.records import Struct

SPARE = 16
_BATCH = 256
FIELDS = 3
COUNT, REMAINDER, STEP = range(FIELDS)  # A count is a step too: STEP holds the others.

Axis = tuple[int, int, int, float]  # Slot 0's start, the last slot's start, the width, 1/width


def empty_sums(bins: int) -> Ints:
    return np.zeros((2, bins + 1 + SPARE, 3), dtype=np.int64)


@kernel_with(inline="always")
def axis_of(plan: Struct) -> Axis:
    """The grid as plain numbers, which stay in registers while the sums are written."""
    return plan.start - plan.width, (plan.bins + SPARE) * plan.width, plan.width, 1.0 / plan.width


@kernel_with(inline="always")
def locate(axis: Axis, delay: int) -> tuple[int, int]:
    """A delay's slot, and its place in that slot."""
    origin, last, width, per_width = axis
    place = min(max(delay - origin, 0), last)
    slot = int((place + 0.5) * per_width)  # Exact below 2^51, and quicker than a division
    return slot, place - slot * width


@kernel_with(_nrt=False)
def add_edge(sums: Ints, axis: Axis, part: int, delay: int, field: int, sign: int) -> None:
    """The detector dies at `delay` in `sign` shots, or revives in −`sign`."""
    slot, rest = locate(axis, delay)
    sums[np.uint64(part), np.uint64(slot), field] += sign
    sums[np.uint64(part), np.uint64(slot), REMAINDER] += sign * rest


@kernel_with(_nrt=False)
def add_count(sums: Ints, axis: Axis, part: int, delay: int) -> None:
    """A detection by a detector that was dead already."""
    add_edge(sums, axis, part, delay, COUNT, 1)
    add_edge(sums, axis, part, delay, STEP, -1)


@kernel_with(_nrt=False)
def drain(
    sums: Ints, plan: Struct, shots: Ints, counts: Ints, live_shots: Floats32, work: Ints
) -> None:
    """Write Y and N·Z, and clear the sums for the next profile.

    Only the running sum is serial, so it has a loop to itself and the others are vectorised.
    """
    width, bins, per_width = plan.width, plan.bins, 1.0 / plan.width
    whole = (plan.period - plan.start) // width  # The period ends in this bin.
    rest = plan.period - plan.start - whole * width
    steps, remainders = work[0], work[1]
    for part in range(2):
        slots = sums[part].reshape(-1)
        awake = shots[part] - slots[COUNT] - slots[STEP]
        for first in range(0, bins, _BATCH):
            size = min(_BATCH, bins - first)
            batch = slots[FIELDS * (first + 1) :]
            y, live = counts[part][first:], live_shots[part][first:]
            for i in range(size):
                y[i] = batch[FIELDS * i + COUNT]
                steps[i] = batch[FIELDS * i + COUNT] + batch[FIELDS * i + STEP]
                remainders[i] = batch[FIELDS * i + REMAINDER]
            for i in range(size):
                awake -= steps[i]
                steps[i] = awake
            for i in range(size):
                open_width = width if first + i < whole else rest if first + i == whole else 0
                live[i] = max(steps[i] * float(open_width) + remainders[i], 0.0) * per_width
        for i in range(slots.size):
            slots[i] = 0
