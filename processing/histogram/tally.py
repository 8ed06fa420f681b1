"""Lone photons, at one addition each, and the step from there and from the sums to Y and Z.

A lone photon's revival lies a fixed way after it: a whole number of bins, or one more if the rest
of the deadtime carries it over an edge. So both of its edges follow from its cell in the tally,
which is (part, carry, bin). The bins begin `plan.lead` before the window, as far as a shadow
reaches, and end with `SPARE` that nobody reads. A cell holds its photons' number in the low
`COUNT_BITS`, and above them the sum of their ticks into the bin.
"""

import numpy as np

from processing.arrays import Floats, Floats32, Ints
from processing.histogram.sums import (
    COUNT,
    GROUP,
    REMAINDER,
    STEP,
    TOUCHED,
    add_edge,
    axis_of,
    locate,
)
from processing.jit import kernel_with
from processing.records import Box, Struct

BATCH = 1024  # Photons that are added at a time
SPARE = 16
COUNT_BITS = 26
_COUNT_MASK = 2**COUNT_BITS - 1


def empty_tally(plan: Struct) -> Ints:
    return np.zeros((2, 2, plan.lead + plan.bins + SPARE), dtype=np.int64)


@kernel_with(_nrt=False)
def settle(tally: Ints, plan: Struct, sums: Ints) -> None:
    """Move the tally's photons to the sums, which have far more room."""
    axis, shift, half = axis_of(plan), plan.shift, 1 << (plan.shift - 1)
    for row in range(4):
        part, carry = row >> 1, row & 1
        cells, first_tick = tally[part, carry], carry * plan.carry_at
        for i in range(cells.size - SPARE):
            photons = cells[i] & _COUNT_MASK
            if photons:
                # As if all came in the cell's first tick, and then put right by how much later
                delay = plan.start + (i - plan.lead) * plan.width + (first_tick << shift) + half
                later = ((cells[i] >> COUNT_BITS) - photons * first_tick) << shift
                add_edge(sums, axis, part, delay, COUNT, photons)
                add_edge(sums, axis, part, delay + plan.deadtime, STEP, -photons)
                sums[part, locate(axis, delay)[0], REMAINDER] += later
                sums[part, locate(axis, delay + plan.deadtime)[0], REMAINDER] -= later
                cells[i] = 0


@kernel_with(_nrt=False)
def drain(
    sums: Ints,
    tally: Ints,
    plans: Box,
    shots: Ints,
    counts: Ints,
    live_shots: Floats | Floats32,
    work: Ints,
) -> None:
    """Write Y and N·Z, and clear the sums and the tally for the next profile.

    Only the running sum is serial, so it has a loop to itself and the others are vectorised.
    """
    plan = plans[0]
    width, bins, lead, shift = plan.width, plan.bins, plan.lead, plan.shift
    half, per_width = 1 << (shift - 1), 1.0 / width
    revival = half + plan.deadtime % width
    left = plan.period - plan.start
    steps, remainders = work[0], work[1]
    for part in range(2):
        slots, direct, carried = sums[part], tally[part, 0], tally[part, 1]
        early = -direct[0]  # These have revived by the window's start.
        for i in range(lead):
            early += direct[i] + carried[i]
        awake = shots[part] - slots[0, COUNT] - slots[0, STEP] - (early & _COUNT_MASK)
        for first in range(0, bins, GROUP):
            size = min(GROUP, bins - first)
            y, live = counts[part][first:], live_shots[part][first:]
            dying, dying_carried = direct[first + lead :], carried[first + lead :]
            reviving, reviving_carried = direct[first + 1 :], carried[first:]
            for i in range(size):
                died, revived = dying[i] + dying_carried[i], reviving[i] + reviving_carried[i]
                y[i], steps[i] = died & _COUNT_MASK, (died & _COUNT_MASK) - (revived & _COUNT_MASK)
                remainders[i] = (
                    (((died >> COUNT_BITS) - (revived >> COUNT_BITS)) << shift)
                    + (died & _COUNT_MASK) * half
                    - (revived & _COUNT_MASK) * revival
                    + (reviving_carried[i] & _COUNT_MASK) * width
                )
            if slots[first // GROUP + 1, TOUCHED]:
                slots[first // GROUP + 1, TOUCHED], group = 0, slots[first + 1 :]
                for i in range(size):
                    y[i] += group[i, COUNT]
                    steps[i] += group[i, COUNT] + group[i, STEP]
                    remainders[i] += group[i, REMAINDER]
                    group[i, COUNT] = group[i, STEP] = group[i, REMAINDER] = 0
            for i in range(size):
                awake -= steps[i]
                steps[i] = awake
            for i in range(size):
                open_width = min(max(left - (first + i) * width, 0), width)
                live[i] = max(steps[i] * float(open_width) + remainders[i], 0.0) * per_width
        slots[0, :], slots[-1, :] = 0, 0
    tally.reshape(-1)[:] = 0
