"""The quick way for a lone photon: one whose dead time touches no other photon and no other shot.

Most photons of a lidar are such. Each adds two edges that depend on nothing but its own delay, so
they are worked out many at a time, in loops that the compiler vectorises. The walks then see only
the photons that remain. The sums come out the same whichever way a photon goes.
"""

import numpy as np

from processing.arrays import Ints
from processing.histogram.lanes import add_pair
from processing.histogram.queues import DELAY_BITS, NEVER, first_after
from processing.histogram.sums import (
    COUNT,
    FIELDS,
    REMAINDER,
    SPARE,
    STEP,
    add_edge,
    axis_of,
    locate,
)
from processing.jit import kernel_with
from processing.records import Struct

_BATCH = 1024
_MAX_TALLY_TICKS = 2**15


def scratch() -> Ints:
    """Rows of a length that keeps them from competing for the same cache lines."""
    return np.zeros((6, _BATCH + 72), dtype=np.int64)


def empty_tally(end_ticks: int, shots_per_profile: int) -> Ints:
    """Lone photons by (tick, part), or no room at all where that would not pay.

    Counting is quicker than adding edges, but each profile then costs a pass over the ticks.
    """
    pays = end_ticks <= min(_MAX_TALLY_TICKS, shots_per_profile // 8)
    return np.zeros(2 * (end_ticks + SPARE) if pays else 0, dtype=np.int64)


@kernel_with(_nrt=False)
def settle_tally(tally: Ints, plan: Struct, sums: Ints) -> None:
    """Move the tally's photons to the sums."""
    axis = axis_of(plan)
    for cell in range(tally.size):
        if tally[cell]:
            delay = (cell >> 1 << plan.shift) + plan.centre
            add_edge(sums, axis, cell & 1, delay, COUNT, tally[cell])
            add_edge(sums, axis, cell & 1, delay + plan.deadtime, STEP, -tally[cell])
            tally[cell] = 0


@kernel_with(_nrt=False)
def _count(cells: Ints, size: int, tally: Ints) -> None:
    for i in range(0, size - 3, 4):  # Loading four first lets the processor overlap the stores.
        k = np.uint64(i)
        a, b = cells[k], cells[k + np.uint64(1)]
        c, d = cells[k + np.uint64(2)], cells[k + np.uint64(3)]
        tally[np.uint64(a)] += 1
        tally[np.uint64(b)] += 1
        tally[np.uint64(c)] += 1
        tally[np.uint64(d)] += 1


@kernel_with(_nrt=False)
def _add_edges(size: int, plan: Struct, sums: Ints, work: Ints) -> None:
    axis, shift, centre, deadtime = axis_of(plan), plan.shift, plan.centre, plan.deadtime
    part_size = sums[0].size
    cells, starts, ends, start_rests, end_rests = work[0], work[1], work[2], work[3], work[4]
    for i in range(size):
        delay, part = (cells[i] >> 1 << shift) + centre, part_size if cells[i] & 1 else 0
        start, start_rests[i] = locate(axis, delay)
        end, rest = locate(axis, delay + deadtime)
        starts[i], ends[i], end_rests[i] = part + start * FIELDS, part + end * FIELDS, -rest
    for k in range(size // 2):
        i = 2 * k
        a, b, c, d = starts[i], ends[i], starts[i + 1], ends[i + 1]
        e, f, g, h = start_rests[i], end_rests[i], start_rests[i + 1], end_rests[i + 1]
        add_pair(sums, a + COUNT, 1, e)
        add_pair(sums, b + REMAINDER, f, -1)
        add_pair(sums, c + COUNT, 1, g)
        add_pair(sums, d + REMAINDER, h, -1)


@kernel_with(_nrt=False)
def add_lone_photons(
    photons: Ints,
    delays: Ints,
    queue: Struct,
    limit: int,
    safe: int,
    flip: int,
    plan: Struct,
    sums: Ints,
    tally: Ints,
    work: Ints,
) -> None:
    """Add those before the key `limit` to the sums or the tally, and take them out of the queue.

    A photon less than `safe` ticks into its shot leaves the detector live by the end of it. `flip`
    turns the parity in `delays` into the part. In T3 the keys serve as `delays`.
    """
    gap, far, end_ticks = plan.live_after, plan.lone_reach, plan.end_ticks
    mask, parity_bit = (2**DELAY_BITS - 1, DELAY_BITS) if plan.t3 else (NEVER, 63)
    cells, any_stays = work[0], work[5]
    stays = any_stays.view(np.uint8)

    # The first and the last have a neighbour that is not known here, so they stay.
    first, last = queue.photon + 1, first_after(photons, queue.photon_end, limit - 1) - 1
    kept = first
    for batch in range(first, last, _BATCH):
        size = min(_BATCH, last - batch)
        keys, marks = photons[batch - 1 :], delays[batch - 1 :]
        for i in range(size):
            ticks, since = marks[i + 1] & mask, keys[i + 1] - keys[i]
            clear = (marks[i] & mask < safe) | (since >= far)
            lone = (ticks < safe) & clear & (since >= gap) & (keys[i + 2] - keys[i + 1] >= gap)
            # Those that add nothing are spread out, lest each wait for the one before.
            beyond = end_ticks + (i & SPARE - 1)
            ticks = min(ticks, beyond) if lone else beyond
            cells[i], stays[i] = 2 * ticks + ((marks[i + 1] >> parity_bit ^ flip) & 1), not lone
        for i in range(size, size + 3):
            cells[i] = 2 * end_ticks
        if tally.size:
            _count(cells, size + 3, tally)
        else:
            _add_edges(size + 1, plan, sums, work)

        for group in range((size + 7) >> 3):
            if any_stays[group]:
                for i in range(8 * group, min(8 * group + 8, size)):
                    photons[kept] = keys[i + 1]
                    kept += stays[i]

    if kept < last:
        for i in range(1, kept - queue.photon + 1):
            photons[last - i] = photons[kept - i]
        queue.photon += last - kept
