"""Arrays in a form that compresses well, and back. Nothing is lost.

A long array of floats becomes whole numbers, and those their zigzag-coded n-th differences. Every
array is then cut into byte planes, all lowest bytes first.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from processing.arrays import Floats32

_HIGHEST_ORDER = 4
_SHORT = 200  # Values. Fewer gain less than it costs to try.
_LONG = 2000
_DENOMINATORS = np.arange(1.0, 2001.0)

Words = NDArray[np.uint32]


def pack(array: NDArray[Any]) -> tuple[NDArray[Any], list[Any]]:
    """What to store for an array, and how `Body.unpack` gets it back."""
    if array.size >= _SHORT and array.dtype == "<f4":
        whole, denominator, shift = _as_whole(np.ascontiguousarray(array).ravel())
        words, order = _differences(whole)
        return words, ["<u4", order, denominator, shift]
    if array.size >= _SHORT and array.dtype.kind == "i" and array.min() >= 0:
        array = array.astype(np.min_scalar_type(array.max()).newbyteorder("<"))
    return array, [array.dtype.str]


def _as_whole(values: Floats32) -> tuple[NDArray[np.int32], int, int]:
    """The numerators over a common denominator, or else the bit patterns less their zero tail.

    Live time is a fraction of a bin's ticks, and a rounded fit has a short mantissa.
    """
    bits = values.view("<i4")
    if values.size >= _LONG and (denominator := _denominator(values)) > 1:
        with np.errstate(invalid="ignore"):
            numerators = np.rint(values.astype(np.float64) * denominator).astype("<i4")
        if np.array_equal(_quotients(numerators, denominator).view("<i4"), bits):
            return numerators, denominator, 0
    used = int(np.bitwise_or.reduce(bits))
    shift = max((used & -used).bit_length() - 1, 0)
    return bits >> shift, 0, shift


def _denominator(values: Floats32) -> int:
    """The least that suits a sample of the values, or 0."""
    suited = _DENOMINATORS
    with np.errstate(invalid="ignore"):
        for value in values[:: values.size // 64]:
            if value != np.rint(value):
                suited = suited[_quotients(np.rint(float(value) * suited), suited) == value]
            if not suited.size:
                return 0
    return int(suited[0])


def _quotients(numerators: NDArray[Any], denominator: Any) -> Floats32:
    return np.asarray(numerators / denominator, "<f4")


def _differences(whole: NDArray[np.int32]) -> tuple[Words, int]:
    """The zigzag-coded differences of the order that leaves the fewest bits, and that order."""
    orders = [whole]
    for _ in range(_HIGHEST_ORDER):
        orders.append(steps := orders[-1].copy())
        steps[1:] -= orders[-2][:-1]
    sample = np.array([each[:: 1 + each.size // 256] for each in orders], np.float64)
    order = int(np.frexp(sample)[1].sum(axis=1).argmin())
    return ((orders[order] << 1) ^ (orders[order] >> 31)).view("<u4"), order


def summed(words: Words, order: int) -> NDArray[np.int32]:
    """The numbers that have these zigzag-coded differences."""
    whole = (words >> 1) ^ -(words & 1)
    for _ in range(order):
        whole = np.cumsum(whole, dtype="<u4")
    return np.asarray(whole).view("<i4")


def compress(header: bytes, arrays: Sequence[NDArray[Any]]) -> bytes:
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True).compressobj(
        len(header) + sum(array.nbytes for array in arrays)
    )
    pieces = [compressor.compress(header)]
    for array in arrays:
        planes = array.ravel().view(np.uint8).reshape(-1, array.itemsize).T
        if array.size < _LONG:
            pieces.append(compressor.compress(planes.tobytes()))
            continue
        for plane in planes:  # A long plane repays an entropy table of its own.
            pieces.append(compressor.compress(plane.tobytes()))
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
        values = np.empty((count, width), np.uint8)
        for byte, plane in enumerate(planes.reshape(width, count)):
            values[:, byte] = plane
        return values.view(dtype).ravel()

    def unpack(self, dtype: str, count: int, packing: Sequence[Any]) -> NDArray[Any]:
        stored = self.array(packing[0], count)
        if len(packing) == 1:
            return stored.astype(dtype, copy=False)
        order, denominator, shift = packing[1:]
        whole = summed(stored, order)
        return _quotients(whole, denominator) if denominator else (whole << shift).view(dtype)
