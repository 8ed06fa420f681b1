"""Photons into shots of one fixed period: T3, and T2 folded at a rate.

A moment is a pair (shot, delay), so no error grows with time, and shots without photons cost
nothing.
"""

import numpy as np

from processing.arrays import Ints
from processing.histogram.lone import add_lone_photons
from processing.histogram.queues import DELAY_BITS, PHOTONS
from processing.histogram.sums import COUNT, STEP, add_count, add_edge, axis_of
from processing.jit import kernel, kernel_with
from processing.records import Box, Struct


@kernel_with(_nrt=False)
def _fold(time: int, plan: Struct, state: Struct) -> tuple[int, int]:
    """The shot and the delay of a T2 tag. Shot n starts at exactly n·period, a rational number.

    The period is `whole + numerator/denominator` ticks, and the present shot starts at
    `opened + rest/denominator`.
    """
    denominator = plan.denominator
    while time >= state.next_shot_key:
        # Floating point only guesses, from below, how far to go. The integers keep the truth.
        ahead = (time - state.opened - 1) / (plan.whole + plan.numerator / denominator)
        shots = max(int(min(ahead * (1 - 1e-12), 2.0**44)), 1)
        carry = int(shots * (plan.numerator / denominator))
        rest = state.rest + shots * plan.numerator - carry * denominator  # Overflows cancel.
        state.shot += shots
        state.opened += shots * plan.whole + carry + rest // denominator
        state.rest = rest % denominator
        twice = 2 * (state.rest + plan.numerator)
        past = int(twice > denominator) + int(twice > 3 * denominator)
        state.next_shot_key = state.opened + plan.whole + past
    late = ((state.rest << plan.shift) + denominator - 1) // denominator
    return state.shot, ((time - state.opened) << plan.shift) + (1 << (plan.shift - 1)) - late


@kernel_with(_nrt=False)
def _add_dead_starts(sums: Ints, after: int, last: int) -> None:
    """The detector is dead as each shot in (`after`, `last`] of the profile begins."""
    even = (last >> 1) - (after >> 1)
    sums[0, 0, STEP] += even
    sums[1, 0, STEP] += last - after - even


@kernel
def walk_periodic(
    arrays: Ints, queues: Box, plans: Box, states: Box, sums: Ints, tally: Ints, work: Ints
) -> bool:
    """Add the photons before the horizon to the sums. Stops, returning True, where a profile ends.

    Shots are counted from the profile's first. The open dead interval is in the sums up to
    `dead_shot`, and lasts until (`until_shot`, `until`).
    """
    queue, plan, state = queues[0], plans[0], states[0]
    photons, first_shot = arrays[PHOTONS], state.first_shot
    limit = min(queue.horizon, state.end_key)
    if plan.safe:
        add_lone_photons(
            photons, photons, queue, limit, plan.safe, first_shot, plan, state, sums, tally, work
        )

    axis, shift, period, folded = axis_of(plan), plan.shift, plan.period, plan.denominator != 0
    centre, dead_shots, dead_rest = plan.centre, plan.dead_shots, plan.deadtime
    i = np.uint64(queue.photon)
    dead, dead_shot = state.dead != 0, state.dead_shot
    until_shot, until = state.until_shot, state.until

    while photons[i] < limit:
        key = photons[i]
        i += np.uint64(1)
        if folded:
            shot, delay = _fold(key, plan, state)
        else:
            shot, delay = key >> DELAY_BITS, ((key & (2**DELAY_BITS - 1)) << shift) + centre
        shot -= first_shot
        late = False
        if delay >= period:
            # A tick that begins after the period has no live time, so its photon cannot count. It
            # came before the next sync all the same, and blinds the detector from there.
            late = delay - (1 << (shift - 1)) >= period
            delay = period - 1

        # Exact up to a period or so, which is enough to tell its sign and whether it is a tick.
        overlap = max(min(until_shot - shot, 2), -1) * period + until - delay
        if dead and overlap > 0:
            if not late:
                add_count(sums, axis, shot & 1, delay)
                state.close_pairs += overlap >> shift > 0
        else:
            if dead:
                if until_shot != dead_shot:
                    _add_dead_starts(sums, dead_shot, until_shot)
                add_edge(sums, axis, until_shot & 1, until, STEP, -1)
            add_edge(sums, axis, shot & 1, delay, STEP if late else COUNT, 1)
            dead, dead_shot = True, shot
        until_shot, until = shot + dead_shots, delay + dead_rest
        if until >= period:
            until_shot, until = until_shot + 1, until - period

    ended = state.end_key < queue.horizon
    if ended:
        shots = state.end_shot - first_shot
        last, cut = shots - 1, state.last_delay
        if dead and (until_shot < last or (until_shot == last and until <= cut)):
            _add_dead_starts(sums, dead_shot, until_shot)
            add_edge(sums, axis, until_shot & 1, until, STEP, -1)
            dead = False
        if dead:
            _add_dead_starts(sums, dead_shot, last)
        else:
            add_edge(sums, axis, last & 1, cut, STEP, 1)
        dead_shot, until_shot = -1, until_shot - shots
    queue.photon = i
    state.dead, state.dead_shot, state.until_shot, state.until = dead, dead_shot, until_shot, until
    return bool(ended)
