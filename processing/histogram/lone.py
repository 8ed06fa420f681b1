"""The quick way for a lone photon: one whose dead time touches no other photon and no other shot.

Most photons of a lidar are such. Their cells in the tally depend on nothing but their own delays,
so they are worked out many at a time, in a loop that the compiler vectorises. The walks then see
only the photons that remain. Y and Z come out the same whichever way a photon goes.
"""

import numpy as np

from processing.arrays import Ints
from processing.histogram.queues import DELAY_BITS, NEVER, first_after
from processing.histogram.tally import BATCH, COUNT_BITS, SPARE, settle
from processing.jit import kernel_with
from processing.records import Struct


@kernel_with(_nrt=False)
def add_lone_photons(
    photons: Ints,
    delays: Ints,
    queue: Struct,
    limit: int,
    safe: int,
    flip: int,
    plan: Struct,
    state: Struct,
    sums: Ints,
    tally: Ints,
    work: Ints,
) -> None:
    """Add those before the key `limit` to the tally, and take them out of the queue.

    A photon less than `safe` ticks into its shot leaves the detector live by the end of it. `flip`
    turns the parity in `delays` into the part. In T3 the keys serve as `delays`.
    """
    if not plan.lead:
        return
    gap, far, carry_at = plan.live_after, plan.lone_reach, plan.carry_at
    width, row = plan.width >> plan.shift, tally.shape[2]
    per_width, span = 1.0 / width, (row - SPARE) * width
    end_ticks, origin = plan.end_ticks, plan.end_ticks - span
    mask, parity_bit = (2**DELAY_BITS - 1, DELAY_BITS) if plan.t3 else (NEVER, 63)
    cells, amounts, any_stays, flat = work[0], work[1], work[2], tally.reshape(-1)
    stays = any_stays.view(np.uint8)

    # The first and the last have a neighbour that is not known here, so they stay.
    first, last = queue.photon + 1, first_after(photons, queue.photon_end, limit - 1) - 1
    kept = first
    for batch in range(first, last, BATCH):
        size = min(BATCH, last - batch)
        keys, marks, staying = photons[batch - 1 :], delays[batch - 1 :], 0
        for i in range(size):
            ticks, since = marks[i + 1] & mask, keys[i + 1] - keys[i]
            clear = (marks[i] & mask < safe) | (since >= far)
            lone = (ticks < safe) & clear & (since >= gap) & (keys[i + 2] - keys[i + 1] >= gap)
            place = min(ticks, end_ticks) - origin
            cell = int((place + 0.5) * per_width)
            rest = place - cell * width
            cell += row if rest >= carry_at else 0
            cell += 2 * row if (marks[i + 1] >> parity_bit ^ flip) & 1 else 0
            # Those that add nothing are spread out, lest each wait for the one before.
            counts = lone & (np.uint64(place) < np.uint64(span))
            cells[i] = cell if counts else row - 1 - (i & SPARE - 1)
            amounts[i], stays[i] = (rest << COUNT_BITS) + 1, not lone
            staying += not lone
        state.tallied += size
        if state.tallied > plan.tally_room:
            settle(tally, plan, sums)
            state.tallied = size
        for i in range(size):
            flat[np.uint64(cells[i])] += amounts[i]

        for group in range((size + 7) >> 3 if staying else 0):
            if any_stays[group]:
                for i in range(8 * group, min(8 * group + 8, size)):
                    photons[kept] = keys[i + 1]
                    kept += stays[i]

    if kept < last:
        for i in range(1, kept - queue.photon + 1):
            photons[last - i] = photons[kept - i]
        queue.photon += last - kept
