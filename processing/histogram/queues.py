"""Sorts one channel's photons, and the syncs, out of the records and into order of time.

A time here is a key: T2 ticks, or the T3 sync count and delay side by side. An event waits in its
queue until the stream is `slack` past it, when nothing earlier can follow.
"""

import numpy as np

from processing.arrays import Flags, Ints, Records
from processing.errors import InputError
from processing.jit import kernel
from processing.records import TAG_SHIFT, Kind, Layout, Struct, read_word, struct

DELAY_BITS = 15  # A T3 key is (sync count << DELAY_BITS) + dtime.
NEVER = 2**63 - 1  # Ends each queue, so that a loop over it needs no other test

_BLOCK = 16_384  # Records at a time: the queues stay in the processor's cache.
_MAX_WAITING = 2**21
_IGNORED, _PHOTON, _SYNC, _SPECIAL = 0, 1, 2, 4


class Queues:
    """`photons` and `syncs` from `state.photon` and `state.sync` on, each ended by `NEVER`.

    `clock` holds the latest key as of each recent record, to find where a time lies in the stream.
    It goes `reach` further back than the queues.
    """

    def __init__(
        self, layout: Layout, channel: int, sync_tags: Ints, slack: int, reach: int
    ) -> None:
        self._layout = layout
        self._roles = np.where(layout.kinds >= Kind.OVERFLOW, _SPECIAL, _IGNORED).astype(np.uint8)
        self._roles[(layout.kinds == Kind.PHOTON) & (layout.channels == channel)] = _PHOTON
        self._roles[sync_tags] = _SYNC
        self.state = struct(
            slack=slack,
            reach=reach,
            key_shift=DELAY_BITS if layout.bits.dtime_mask else 0,
            time_base=0,
            latest=0,
            horizon=0,  # Every event before this key is in the queues or done with.
            records=0,
            last_lost=-1,  # The index of the last record that came too late to be placed
            photon=0,
            photon_end=0,
            sync=0,
            sync_end=0,
            clock_end=0,
        )
        self.load(np.empty((3, 0), dtype=np.int64))

    def take(self, words: Records, start: int) -> int:
        """Queue a block of the words from `start` on, and return where the next block starts."""
        layout = self._layout
        arrays = self.photons, self.syncs, self.clock
        end = _take(words, start, self._roles, layout.kinds, layout.bits, self.state, *arrays)
        if end < 0:
            raise InputError(
                f"the overflow records up to record {self.state.records:,} add up to months: the "
                "records are corrupt, or of another record type"
            )
        if end == start:
            self.load(self.waiting())
        return end

    def waiting(self) -> Ints:
        """A copy of the part of the arrays that is in use, for `load`."""
        return self._arrays[:, : self.state.clock_end + 2].copy()

    def load(self, waiting: Ints) -> None:
        used = waiting.shape[1]
        if used > _MAX_WAITING:
            raise InputError(
                f"time stands still over millions of records before record "
                f"{self.state.records:,}: the records are corrupt, or of another record type"
            )
        self._arrays = np.full((3, 3 * used + _BLOCK), NEVER, dtype=np.int64)
        self._arrays[:, :used] = waiting
        self.photons, self.syncs, self.clock = self._arrays


@kernel
def first_after(clock: Ints, end: int, key: int) -> int:
    """The first index before `end` whose clock is past `key`, or else `end`."""
    low = 0
    while low < end:
        middle = (low + end) >> 1
        if clock[middle] > key:
            end = middle
        else:
            low = middle + 1
    return low


@kernel
def _move_to_front(values: Ints, start: int, end: int) -> int:
    for i in range(end - start):
        values[i] = values[start + i]
    return end - start


@kernel
def _take(
    words: Records,
    start: int,
    roles: Flags,
    kinds: Flags,
    bits: Struct,
    state: Struct,
    photons: Ints,
    syncs: Ints,
    clock: Ints,
) -> int:
    """Returns `start` if the arrays are too full, and −1 if time has run out of range."""
    stale = first_after(clock, state.clock_end, state.horizon - state.reach - 1)
    state.clock_end = _move_to_front(clock, stale, state.clock_end)
    state.photon_end = _move_to_front(photons, state.photon, state.photon_end)
    state.sync_end = _move_to_front(syncs, state.sync, state.sync_end)
    state.photon = state.sync = 0
    if 2 * state.clock_end > clock.size:
        return start

    block = words[start : start + clock.size - state.clock_end - 2]
    stamps = clock[state.clock_end :]
    # Unsigned indices spare numba's test for negative ones.
    n_photons, n_syncs = np.uint64(state.photon_end), np.uint64(state.sync_end)
    time_mask, dtime_shift, dtime_mask = bits.time_mask, bits.dtime_shift, bits.dtime_mask
    key_shift, base, latest = state.key_shift, state.time_base, state.latest
    done = block.size
    for i in range(block.size):
        word = int(np.int64(block[i]))
        role = roles[np.uint64(word >> TAG_SHIFT)]
        key = ((base + (word & time_mask)) << key_shift) + ((word >> dtime_shift) & dtime_mask)
        if role == _SPECIAL:
            _, time, base = read_word(word, kinds[word >> TAG_SHIFT], base, bits)
            latest = max(latest, time << key_shift)
        elif key >= latest:
            # Write to both queues and advance the right one: a branch here would be a coin toss.
            latest = photons[n_photons] = syncs[n_syncs] = key
            n_photons += np.uint64(role & _PHOTON)
            n_syncs += np.uint64(role >> 1)
        elif role == _IGNORED:
            pass
        elif key >= latest - state.slack:
            queue, place = (photons, np.int64(n_photons)) if role == _PHOTON else (syncs, np.int64(n_syncs))
            while place > 0 and queue[place - 1] > key:
                queue[place] = queue[place - 1]
                place -= 1
            queue[place] = key
            n_photons += np.uint64(role & _PHOTON)
            n_syncs += np.uint64(role >> 1)
        elif latest == state.latest:
            state.last_lost = state.records + i
        else:  # Profiles that ended before this lost record must close first.
            done = i
            break
        stamps[i] = latest

    photons[n_photons] = syncs[n_syncs] = NEVER
    state.photon_end, state.sync_end = n_photons, n_syncs
    state.time_base, state.latest, state.horizon = base, latest, latest - state.slack
    state.clock_end += done
    state.records += done
    return start + done if base < bits.time_limit else -1
