"""Arrays in a form that compresses well, and back.

Each array is cut into byte planes, all lowest bytes first. Float32 arrays are first replaced by
a number n and the zigzag-coded n-th differences of their bit patterns, which loses nothing.
"""

from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from processing.arrays import Floats32

_HIGHEST_ORDER = 4


def differences(values: Floats32) -> NDArray[np.uint32]:
    """The order of differences that leaves the fewest bits, and then those differences."""
    orders = [np.ascontiguousarray(values, dtype="<f4").ravel().view("<i4")]
    for _ in range(_HIGHEST_ORDER):
        orders.append(steps := orders[-1].copy())
        steps[1:] -= orders[-2][:-1]
    sample = np.array([each[:: 1 + each.size // 256] for each in orders], np.float64)
    order = int(np.frexp(sample)[1].sum(axis=1).argmin())
    return np.append(np.int32(order), (orders[order] << 1) ^ (orders[order] >> 31)).view("<u4")


def compress(header: bytes, arrays: list[NDArray[Any]]) -> bytes:
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True).compressobj(
        len(header) + sum(array.nbytes for array in arrays)
    )
    pieces = [compressor.compress(header)]
    for array in arrays:
        for plane in array.ravel().view(np.uint8).reshape(-1, array.itemsize).T:
            pieces.append(compressor.compress(plane.tobytes()))
            if plane.size > 2000:  # A long plane repays an entropy table of its own.
                pieces.append(compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return b"".join([*pieces, compressor.flush()])


class Body:
    """A frame's contents, read from front to back."""

    def __init__(self, frame: bytes) -> None:
        self._data = zstandard.decompress(frame)
        self._offset = 0

    def take(self, size: int) -> bytes:
        self._offset += size
        return self._data[self._offset - size : self._offset]

    def array(self, dtype: str, count: int) -> NDArray[Any]:
        width = np.dtype(dtype).itemsize
        planes = np.frombuffer(self._data, np.uint8, count * width, self._offset)
        self._offset += planes.size
        return planes.reshape(width, count).T.copy().view(dtype).ravel()

    def floats(self, count: int) -> Floats32:
        words = self.array("<u4", 1 + count)
        bits = (words[1:] >> 1) ^ -(words[1:] & 1)
        for _ in range(words[0]):
            bits = np.cumsum(bits, dtype="<u4")
        return np.asarray(bits).view("<f4")
