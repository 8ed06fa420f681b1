"""The integer sums from which a profile's Y and Z follow.

Dead time is kept as its edges, so that a photon costs the same however many bins it shadows. An
edge adds ±1 to its bin's step and ± its place in the bin to the bin's remainder. In a bin of width
w, the live time over N shots is then w·(N − Σ steps up to and including the bin) + remainder.

Delays are in units of 2^−shift ticks. The sums have the shape (part, slot, field), where slot 0
takes everything before the window and the last slot everything after it.
"""

import numpy as np

from processing.arrays import Floats32, Ints
from processing.jit import kernel, kernel_with
from processing.records import Struct

COUNT, STEP, REMAINDER = range(3)  # Every count is a step too: STEP holds only the others.

Axis = tuple[int, int, int, float]  # Slot 0's start, the last slot's start, the width, 1/width


def empty_sums(bins: int) -> Ints:
    return np.zeros((2, bins + 2, 3), dtype=np.int64)


@kernel_with(inline="always")
def axis_of(plan: Struct) -> Axis:
    """The grid as plain numbers, which stay in registers while the sums are written."""
    return plan.start - plan.width, (plan.bins + 1) * plan.width, plan.width, 1.0 / plan.width


@kernel_with(_nrt=False)
def add_edge(sums: Ints, axis: Axis, part: int, delay: int, field: int, sign: int) -> np.uint64:
    """The detector dies (+1) or revives (−1) at `delay`. Returns the slot."""
    origin, last, width, per_width = axis
    place = min(max(delay - origin, 0), last)
    slot = int((place + 0.5) * per_width)  # Exact below 2^51, and quicker than a division
    sums[np.uint64(part), np.uint64(slot), field] += sign
    sums[np.uint64(part), np.uint64(slot), REMAINDER] += sign * (place - slot * width)
    return np.uint64(slot)


@kernel_with(_nrt=False)
def add_count(sums: Ints, axis: Axis, part: int, delay: int) -> None:
    """A detection by a detector that was dead already."""
    add_edge(sums, axis, part, delay, COUNT, 1)
    add_edge(sums, axis, part, delay, STEP, -1)


@kernel
def drain(sums: Ints, plan: Struct, shots: Ints, counts: Ints, live_shots: Floats32) -> None:
    """Write Y and N·Z, and clear the sums for the next profile."""
    width, room = float(plan.width), float(plan.period - plan.start)
    per_width = 1.0 / width
    for part in range(2):
        slots, y, live = sums[part].reshape(-1), counts[part], live_shots[part]
        awake = shots[part] - slots[COUNT] - slots[STEP]
        inside = slots[3:]
        for i in range(y.size):
            y[i] = inside[3 * i + COUNT]
            awake -= y[i] + inside[3 * i + STEP]
            open_width = min(max(room - i * width, 0.0), width)  # The period may end in this bin.
            live[i] = max(awake * open_width + inside[3 * i + REMAINDER], 0.0) * per_width
        slots[:] = 0
