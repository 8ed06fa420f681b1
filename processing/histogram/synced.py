"""Photons into shots that sync events open, at whatever times those come."""

import numpy as np

from processing.arrays import Ints
from processing.histogram.lone import add_lone_photons
from processing.histogram.queues import DELAYS, NEVER, PHOTONS, SYNCS, first_after
from processing.histogram.sums import COUNT, STEP, add_count, add_edge, axis_of
from processing.jit import kernel, kernel_with
from processing.records import Box


@kernel_with(_nrt=False)
def _extreme_lengths(opened: int, syncs: Ints) -> tuple[int, int]:
    """The shortest and the longest of the shots that these syncs close."""
    if not syncs.size:
        return NEVER, 0
    shortest = longest = syncs[0] - opened
    later = syncs[1:]
    for i in range(later.size):
        shortest, longest = min(shortest, later[i] - syncs[i]), max(longest, later[i] - syncs[i])
    return shortest, longest


@kernel
def walk_synced(
    arrays: Ints, queues: Box, plans: Box, states: Box, sums: Ints, tally: Ints, work: Ints
) -> bool:
    """Add the events before the horizon to the sums. Stops, returning True, where a profile ends.

    A dead interval stays open until the next event shows where it ends: that makes it the union of
    overlapping ones, and carries it into later shots and profiles.
    """
    queue, plan, state = queues[0], plans[0], states[0]
    photons, delays, syncs, horizon = arrays[PHOTONS], arrays[DELAYS], arrays[SYNCS], queue.horizon
    ready = first_after(syncs, queue.sync_end, horizon - 1) - queue.sync
    shortest = 0
    if state.shot >= 0:
        due = state.end_shot - state.shot  # Syncs until the profile ends
        closing = syncs[queue.sync : queue.sync + min(ready, due)]
        shortest, longest = _extreme_lengths(state.opened, closing)
        state.longest = max(state.longest, longest)
        limit = closing[-1] if due <= ready else horizon
        flip = state.shot - state.first_shot - queue.sync
        safe = shortest - plan.live_after - 1
        add_lone_photons(photons, delays, queue, limit, safe, flip, plan, state, sums, tally, work)

    axis, shift, half = axis_of(plan), plan.shift, 1 << (plan.shift - 1)
    end_ticks, revival = plan.end_ticks, half + plan.deadtime
    # The detector is live again for a photon, or at a sync, this many ticks after a detection.
    photon_gap = plan.live_after
    sync_gap = (revival + 2 * half - 1) >> shift
    i, j, one = np.uint64(queue.photon), np.uint64(queue.sync), np.uint64(1)
    shot, opened, last, dead = state.shot, state.opened, state.last_photon, state.dead != 0
    first_shot, end_shot = state.first_shot, state.end_shot
    length, longest = state.length, state.longest
    if state.dead_at_start:
        sums[0, 0, STEP] += 1
        state.dead_at_start = 0

    ended = False
    while True:
        bound = min(photons[i], horizon)
        if shortest >= end_ticks and not dead and syncs[j] < bound and syncs[j + one] < bound:
            # Whole shots without photons add nothing: go to the last sync before the next photon.
            ahead = first_after(syncs, queue.sync_end, bound - 1) - np.int64(j)
            skipped = min(ahead, end_shot - shot) - 1
            shot += skipped
            j += np.uint64(skipped)
            opened = syncs[j - one] if skipped else opened
        part = (shot - first_shot) & 1
        sync = syncs[j]
        limit = min(sync, horizon)
        while photons[i] < limit:
            time = photons[i]
            i += one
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

        j += one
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
