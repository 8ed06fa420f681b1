"""The integer sums from which a profile's Y and Z follow.

Dead time is kept as its edges, so that a photon costs the same however many bins it shadows. An
edge adds ±1 to its bin's step and ± its place in the bin to the bin's remainder. In a bin of width
w, the live time over N shots is then w·(N − Σ steps up to and including the bin) + remainder.

Delays are in units of 2^−shift ticks. The sums have the shape (part, slot, field), where slot 0
takes everything before the window and the last slot everything after it. Most photons go to the
`tally` instead, so `TOUCHED` of slot g tells whether the gth `GROUP` of bins, from 1, has an edge.
"""

import numpy as np

from processing.arrays import Ints
from processing.jit import kernel_with
from processing.records import Struct

GROUP = 128
COUNT, REMAINDER, STEP, TOUCHED = range(4)  # A count is a step too: STEP holds the others.

Axis = tuple[int, int, int, float]  # Slot 0's start, the last slot's start, the width, 1/width


def empty_sums(bins: int) -> Ints:
    return np.zeros((2, bins + 2, 4), dtype=np.int64)


@kernel_with(inline="always")
def axis_of(plan: Struct) -> Axis:
    """The grid as plain numbers, which stay in registers while the sums are written."""
    return plan.start - plan.width, (plan.bins + 1) * plan.width, plan.width, 1.0 / plan.width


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
    sums[np.uint64(part), np.uint64(slot + GROUP - 1) // np.uint64(GROUP), TOUCHED] = 1


@kernel_with(_nrt=False)
def add_count(sums: Ints, axis: Axis, part: int, delay: int) -> None:
    """A detection by a detector that was dead already."""
    add_edge(sums, axis, part, delay, COUNT, 1)
    add_edge(sums, axis, part, delay, STEP, -1)
