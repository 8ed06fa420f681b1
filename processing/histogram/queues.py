"""Sorts one channel's photons, and the syncs, out of the records and into order of time.

A time here is a key: T2 ticks, or the T3 sync count and delay side by side. An event waits in its
queue until the stream is `slack` past it, when nothing earlier can follow.
"""

import numpy as np

from processing.arrays import Flags, Ints, Records
from processing.errors import InputError
from processing.histogram.lanes import LANES, Code, take_lanes
from processing.jit import kernel_with
from processing.records import TAG_SHIFT, Box, Kind, Layout, Struct, read_word, struct

CLOCK, PHOTONS, DELAYS, SYNCS = range(4)
DELAY_BITS = 15  # A T3 key is (sync count << DELAY_BITS) + dtime.
NEVER = 2**63 - 1  # Ends each queue, so that a loop over it needs no other test

# Records at a time: the queues stay in the processor's cache, and on different lines of it.
_BLOCK = 32_768 + 72
_MAX_WAITING = 2**21
_SYNC_TAG = Code._fields.index("sync_tag")
_IGNORED, _PHOTON, _SYNC = range(3)
_SPARE = LANES + 2  # Vectors are stored whole, and `NEVER` follows.


class Queues:
    """The rows of `arrays`.

    `PHOTONS` and `SYNCS` run from `state.photon` and `state.sync`, and end with `NEVER`.

    `DELAYS` has each photon's ticks since the last sync, with the parity of that sync's place in
    its queue as the top bit. It is a short cut only, and `NEVER` where it is not known.

    `CLOCK` holds the latest key as of each recent record, to find where a time lies in the stream.
    It goes `reach` further back than the queues.
    """

    def __init__(
        self, layout: Layout, channel: int, sync_tags: Ints, slack: int, reach: int
    ) -> None:
        roles = np.full(layout.kinds.size, _IGNORED, dtype=np.uint8)
        roles[(layout.kinds == Kind.PHOTON) & (layout.channels == channel)] = _PHOTON
        roles[sync_tags] = _SYNC
        self._reading = roles, layout.kinds, layout.bits.base, tuple(_code(layout, roles))
        self.state = struct(
            slack=slack,
            reach=reach,
            time_base=0,
            latest=0,
            last_event=0,  # `latest` as of the last record that was no overflow
            last_sync=0,
            horizon=0,  # Every event before this key is in the queues or done with.
            records=0,
            last_lost=-1,  # The index of the last record that came too late to be placed
            photon=0,
            photon_end=0,
            sync=0,
            sync_end=0,
            clock_end=0,
        )
        self.box: Box = self.state.base
        self.load(np.empty((4, 0), dtype=np.int64))

    def take(self, words: Records, start: int) -> int:
        """Queue a block of the words from `start` on, and return where the next block starts."""
        while (end := _take(words, start, *self._reading, self.box, self.arrays)) == start:
            self.load(self.waiting())
        if end < 0:
            raise InputError(
                f"the overflow records up to record {self.state.records:,} add up to months: the "
                "records are corrupt, or of another record type"
            )
        return end

    def waiting(self) -> Ints:
        """A copy of the part of the arrays that is in use, for `load`."""
        return self.arrays[:, : self.state.clock_end + 3].copy()

    def load(self, waiting: Ints) -> None:
        """Make arrays that hold what is waiting, with room for more."""
        used = waiting.shape[1]
        if used > _MAX_WAITING:
            raise InputError(
                f"time stands still over millions of records before record "
                f"{self.state.records:,}: the records are corrupt, or of another record type"
            )
        self.arrays = np.full((4, 3 * used + _BLOCK), NEVER, dtype=np.int64)
        self.arrays[:, :used] = waiting


def _code(layout: Layout, roles: Flags) -> Code:
    bits = layout.bits
    overflows = np.flatnonzero(layout.kinds == Kind.OVERFLOW)
    spare_bits = overflows.size.bit_length() - 1  # Of the seven, where the channel has fewer
    tag_shift = TAG_SHIFT + spare_bits
    events = np.flatnonzero(layout.kinds <= Kind.SYNC) >> spare_bits
    photon_tag, sync_tag = (
        int(np.argmax(roles == role)) >> spare_bits if role in roles else -1
        for role in (_PHOTON, _SYNC)
    )
    key_shift = DELAY_BITS if bits.dtime_mask else 0
    return Code(
        tag_shift=tag_shift,
        first_tag=int(events[0]),
        tags=int(events[-1] - events[0]) + 1,
        photon_tag=photon_tag,
        sync_tag=sync_tag,
        overflow_mask=2**32 - (1 << tag_shift) + int(bits.marker_mask),
        overflow=int(overflows[0]) << TAG_SHIFT,
        count_mask=int(bits.count_mask),
        wrap=int(bits.wrap) << key_shift,
        time_mask=int(bits.time_mask),
        key_shift=key_shift,
        dtime_shift=int(bits.dtime_shift),
        dtime_mask=int(bits.dtime_mask),
    )


@kernel_with(_nrt=False)
def first_after(keys: Ints, end: int, key: int) -> int:
    """The first index before `end` whose key is past `key`, or else `end`."""
    low = 0
    while low < end:
        middle = (low + end) >> 1
        if keys[middle] > key:
            end = middle
        else:
            low = middle + 1
    return low


@kernel_with(_nrt=False)
def record_after(arrays: Ints, state: Struct, key: int) -> int:
    """The index of the record that took the stream past a recent key, or else of the next."""
    return int(state.records - state.clock_end) + first_after(arrays[CLOCK], state.clock_end, key)


@kernel_with(_nrt=False)
def _drop_stale(arrays: Ints, state: Struct) -> None:
    """Move what is still needed to the front."""
    stale = first_after(arrays[CLOCK], state.clock_end, state.horizon - state.reach - 1)
    pairs = state.sync & ~1  # The syncs keep their parity.
    starts = stale, state.photon, state.photon, pairs
    ends = state.clock_end, state.photon_end, state.photon_end, state.sync_end
    for row in range(4):
        for i in range(ends[row] - starts[row]):
            arrays[row, i] = arrays[row, starts[row] + i]
    state.clock_end -= stale
    state.photon, state.photon_end = 0, state.photon_end - state.photon
    state.sync, state.sync_end = state.sync - pairs, state.sync_end - pairs


@kernel_with(_nrt=False)
def _take_one(word: int, role: int, kind: int, bits: Struct, state: Struct, arrays: Ints) -> bool:
    """Queue any record, in its place. Returns False for an event that has come too late."""
    photons, delays, syncs = arrays[PHOTONS], arrays[DELAYS], arrays[SYNCS]
    kind, key, state.time_base = read_word(word, kind, state.time_base, bits)
    if bits.dtime_mask:
        dtime = (word >> bits.dtime_shift) & bits.dtime_mask if kind == Kind.PHOTON else 0
        key = (key << DELAY_BITS) + dtime
    state.latest = max(state.latest, key)
    if role == _IGNORED:
        return True
    if key < state.latest - state.slack:
        return False

    queue, place = (photons, state.photon_end) if role == _PHOTON else (syncs, state.sync_end)
    while place > 0 and queue[place - 1] > key:
        queue[place] = queue[place - 1]
        place -= 1
    queue[place] = key
    state.photon_end += role == _PHOTON
    if role == _SYNC:
        state.sync_end, state.last_sync = state.sync_end + 1, max(state.last_sync, key)
    place = state.photon_end
    while place > 0 and photons[place - 1] >= key:
        place -= 1
        delays[place] = NEVER
    return True


@kernel_with(_nrt=False)
def _take(
    words: Records,
    start: int,
    roles: Flags,
    kinds: Flags,
    layout: Box,
    code: tuple[int, ...],
    box: Box,
    arrays: Ints,
) -> int:
    """Returns `start` if the arrays are too full, and −1 if time has run out of range."""
    bits, state = layout[0], box[0]
    _drop_stale(arrays, state)
    if 2 * state.clock_end > arrays.shape[1]:
        return start
    block = words[start : start + arrays.shape[1] - state.clock_end - _SPARE]
    clock, photons, syncs = arrays[CLOCK, state.clock_end :], arrays[PHOTONS], arrays[SYNCS]
    rows = block, clock, photons, arrays[DELAYS], syncs
    key_shift = DELAY_BITS if bits.dtime_mask else 0
    synced, limit = code[_SYNC_TAG] >= 0, bits.time_limit << key_shift

    i, end = 0, block.size
    while i < end and state.time_base < bits.time_limit:
        base = state.time_base << key_shift
        place = i, base, state.latest, state.last_sync, state.photon_end, state.sync_end
        while place[0] == i and i + LANES <= end and place[1] < limit:
            i += LANES
            if synced:
                place = take_lanes(rows, code, place, True)
            else:
                place = take_lanes(rows, code, place, False)
        i, base, state.latest, state.last_sync, state.photon_end, state.sync_end = place
        state.time_base = base >> key_shift

        stop = min(i + LANES, end)
        while i < stop:
            word = int(np.int64(block[i]))
            tag = word >> TAG_SHIFT
            if not _take_one(word, roles[tag], kinds[tag], bits, state, arrays):
                if i and state.latest != state.last_event:
                    end = i  # The horizon may move, and what it passes must close first.
                    break
                state.last_lost = state.records + i
            clock[i] = state.latest
            i += 1

    photons[state.photon_end] = syncs[state.sync_end] = NEVER
    for k in range(i - 1, -1, -1):
        if kinds[block[k] >> TAG_SHIFT] != Kind.OVERFLOW or block[k] & bits.marker_mask:
            state.last_event = clock[k]
            break
    state.horizon = max(state.last_event, state.latest - (bits.grace << key_shift)) - state.slack
    state.clock_end += i
    state.records += i
    return start + i if state.time_base < bits.time_limit else -1
