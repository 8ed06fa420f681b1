"""Photons into shots that sync events open, at whatever times those come."""

import numpy as np

from processing.arrays import Ints
from processing.histogram.sums import COUNT, STEP, add_count, add_edge, axis_of
from processing.jit import kernel
from processing.records import Struct


@kernel
def walk_synced(
    photons: Ints, syncs: Ints, queue: Struct, plan: Struct, state: Struct, sums: Ints
) -> bool:
    """Add the events before the horizon to the sums. Stops, returning True, where a profile ends.

    A dead interval stays open until the next event shows where it ends: that makes it the union of
    overlapping ones, and carries it into later shots and profiles.
    """
    axis, shift, half = axis_of(plan), plan.shift, 1 << (plan.shift - 1)
    end_ticks, revival = plan.end_ticks, half + plan.deadtime
    # The detector is live again for a photon, or at a sync, this many ticks after a detection.
    photon_gap = (plan.deadtime + 2 * half - 1) >> shift
    sync_gap = (revival + 2 * half - 1) >> shift
    i, j, horizon = np.uint64(queue.photon), np.uint64(queue.sync), queue.horizon
    shot, opened, last, dead = state.shot, state.opened, state.last_photon, state.dead != 0
    first_shot, end_shot = state.first_shot, state.end_shot
    length, longest = state.length, state.longest
    if state.dead_at_start:
        sums[0, 0, STEP] += 1
        state.dead_at_start = 0

    ended = False
    while True:
        part = (shot - first_shot) & 1
        sync = syncs[j]
        limit = min(sync, horizon)
        while photons[i] < limit:
            time = photons[i]
            i += np.uint64(1)
            delay = (min(time - opened, end_ticks) << shift) + half
            if shot < 0:
                state.early_photons += 1
            elif dead and time - last < photon_gap:
                add_count(sums, axis, part, delay)
                state.close_pairs += time - last < plan.deadtime >> shift
            else:
                if dead:
                    revived = (min(last - opened, end_ticks) << shift) + revival
                    add_edge(sums, axis, part, revived, STEP, -1)
                add_edge(sums, axis, part, delay, COUNT, 1)
            last, dead = time, True
        if sync >= horizon:
            break

        j += np.uint64(1)
        still_dead = dead and sync - last < sync_gap
        if shot < 0:
            state.start_key = sync
        else:
            length = sync - opened
            longest = max(longest, length)
            if not still_dead:
                if dead:
                    revived = (min(last - opened, end_ticks) << shift) + revival
                    add_edge(sums, axis, part, revived, STEP, -1)
                if length < end_ticks:  # The rest of the window belongs to the next shot.
                    add_edge(sums, axis, part, length << shift, STEP, 1)
        shot, opened, dead = shot + 1, sync, still_dead
        if shot == end_shot:
            state.end_key, state.dead_at_start, ended = sync, dead, True
            break
        if dead:
            sums[1 - part, 0, STEP] += 1

    queue.photon, queue.sync = i, j
    state.shot, state.opened, state.last_photon, state.dead = shot, opened, last, dead
    state.length, state.longest = length, longest
    return ended
