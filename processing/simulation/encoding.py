"""Detections as TimeHarp 260 records."""

import numpy as np

from processing.arrays import Bools, Floats, Ints, Records
from processing.formats import Mode
from processing.jit import kernel

# A detection is packed in one integer that sorts by shot, then by delay, then by channel.
SHOT_SHIFT = 42
_DELAY_MASK = (1 << SHOT_SHIFT - 1) - 1
_SYNC = 1 << 31
_OVERFLOW = 0x7F << 25
_TAG_BITS, _DTIME_BITS, _NSYNC_BITS = 25, 15, 10


def pack(shots: Ints, delays: Floats, channel: int) -> Ints:
    """Floor the delays to ticks."""
    return shots << SHOT_SHIFT | delays.astype(np.int64) << 1 | channel


def double_syncs(
    detections: Ints, syncs: Ints, fired: Bools, doubled: Bools, after: int
) -> tuple[Ints, Ints, Bools]:
    """A second sync `after` ticks into each `doubled` shot, which claims its later detections."""
    shot = detections >> SHOT_SHIFT
    claimed = doubled[shot] & (detections >> 1 & _DELAY_MASK >= after)
    added_before: Ints = np.cumsum(doubled) - doubled
    detections = detections + (added_before[shot] + claimed << SHOT_SHIFT) - claimed * (after << 1)
    places = np.flatnonzero(doubled) + 1
    syncs = np.insert(syncs, places, syncs[doubled] + after)
    return detections, syncs, np.insert(fired, places, True)


@kernel
def _encode_t2(
    detections: Ints, syncs: Ints, fired: Bools, wraps: int, out: Records
) -> tuple[int, int]:
    size = i = 0
    for shot in range(syncs.size):
        time, kind = syncs[shot], _SYNC
        while True:
            if time >> _TAG_BITS > wraps:
                out[size] = _OVERFLOW | (time >> _TAG_BITS) - wraps
                wraps = time >> _TAG_BITS
                size += 1
            out[size] = kind | time & (1 << _TAG_BITS) - 1
            size += kind != _SYNC or fired[shot]
            if i == detections.size or detections[i] >> SHOT_SHIFT != shot:
                break
            time = syncs[shot] + (detections[i] >> 1 & _DELAY_MASK)
            kind = (detections[i] & 1) << _TAG_BITS
            i += 1
    return size, wraps


def _encode_t3(detections: Ints, first_shot: int, fired: Bools) -> Records:
    wrap = 1 << _NSYNC_BITS
    # The card does not record photons later than its span.
    detections = detections[detections >> 1 & _DELAY_MASK < 1 << _DTIME_BITS]
    detections = detections[fired[detections >> SHOT_SHIFT]]
    shot = (np.cumsum(fired) - 1)[detections >> SHOT_SHIFT] + first_shot
    shots = int(fired.sum())
    dtime = detections >> 1 & _DELAY_MASK
    records = ((detections & 1) << _TAG_BITS | dtime << _NSYNC_BITS | shot % wrap).astype(np.uint32)
    wraps_at = np.arange(max(first_shot + -first_shot % wrap, wrap), first_shot + shots, wrap)
    return np.insert(records, np.searchsorted(shot, wraps_at), _OVERFLOW | 1)


class Encoder:
    """Turns consecutive blocks of shots into records, with the overflows between them."""

    def __init__(self, mode: Mode) -> None:
        self._mode = mode
        self._shots = 0
        self._wraps = 0

    def encode(self, detections: Ints, syncs: Ints, fired: Bools) -> Records:
        """`detections` are packed and sorted; their shots index `syncs`, the shots' ticks.

        A shot that was not `fired` has no sync.
        """
        first_shot, self._shots = self._shots, self._shots + int(fired.sum())
        if self._mode is Mode.T3:
            return _encode_t3(detections, first_shot, fired)
        out = np.empty(2 * (detections.size + syncs.size), np.uint32)
        size, self._wraps = _encode_t2(detections, syncs, fired, self._wraps, out)
        return out[:size].copy()
