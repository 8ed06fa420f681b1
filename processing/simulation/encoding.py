"""Detections as TimeHarp 260 records."""

import numpy as np

from processing.arrays import Floats, Ints, Records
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


@kernel
def _encode_t2(detections: Ints, syncs: Ints, wraps: int, out: Records) -> tuple[int, int]:
    size = i = 0
    for shot in range(syncs.size):
        time, kind = syncs[shot], _SYNC
        while True:
            if time >> _TAG_BITS > wraps:
                out[size] = _OVERFLOW | (time >> _TAG_BITS) - wraps
                wraps = time >> _TAG_BITS
                size += 1
            out[size] = kind | time & (1 << _TAG_BITS) - 1
            size += 1
            if i == detections.size or detections[i] >> SHOT_SHIFT != shot:
                break
            time = syncs[shot] + (detections[i] >> 1 & _DELAY_MASK)
            kind = (detections[i] & 1) << _TAG_BITS
            i += 1
    return size, wraps


def _encode_t3(detections: Ints, first_shot: int, shots: int) -> Records:
    wrap = 1 << _NSYNC_BITS
    # The card does not record photons later than its span.
    detections = detections[detections >> 1 & _DELAY_MASK < 1 << _DTIME_BITS]
    shot = (detections >> SHOT_SHIFT) + first_shot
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

    def encode(self, detections: Ints, syncs: Ints) -> Records:
        """`detections` are packed and sorted; their shots index `syncs`, the shots' ticks."""
        first_shot, self._shots = self._shots, self._shots + syncs.size
        if self._mode is Mode.T3:
            return _encode_t3(detections, first_shot, syncs.size)
        out = np.empty(2 * (detections.size + syncs.size), np.uint32)
        size, self._wraps = _encode_t2(detections, syncs, self._wraps, out)
        return out[:size].copy()
