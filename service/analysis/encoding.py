"""Histograms and fits as compressed blobs: what the store keeps and what workers exchange.

A blob is one version byte and a Zstandard frame. Stored blobs must open in every later release,
so a new layout takes a new version and leaves the old reader in place.

Version 1 is a little-endian header and then the arrays. Each array is cut into byte planes (all
lowest bytes first), which compress far better than whole values. Float32 arrays are first
replaced by a number n and the zigzag-coded n-th differences of their bit patterns, which loses
nothing.
"""

import struct
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from processing.arrays import Floats32
from processing.profiles import Fit, Grid, Histogram

_VERSION = 1
_HIGHEST_ORDER = 4
_HISTOGRAM = struct.Struct("<BIdddq")  # parts, bins, start_s, bin_s, deadtime_s, close_pairs
_FIT = struct.Struct("<Iqdddd")  # bins, complexity, background, loss, validation loss, goodness


def encode_histogram(histogram: Histogram) -> bytes:
    grid = histogram.grid
    header = _HISTOGRAM.pack(
        histogram.shots.size,
        grid.bins,
        grid.start_s,
        grid.bin_s,
        histogram.deadtime_s,
        histogram.close_pairs,
    )
    return _compress(
        header,
        histogram.shots.astype("<i8"),
        histogram.counts.astype("<i8"),
        _differences(histogram.live_shots),
        histogram.flags,
    )


def decode_histogram(blob: bytes) -> Histogram:
    body = _Body(blob)
    parts, bins, start_s, bin_s, deadtime_s, close_pairs = body.header(_HISTOGRAM)
    return Histogram(
        grid=Grid(start_s, bin_s, bins),
        deadtime_s=deadtime_s,
        shots=body.array("<i8", parts),
        counts=body.array("<i8", parts * bins).reshape(parts, bins),
        live_shots=body.floats(parts * bins).reshape(parts, bins),
        flags=body.array("u1", bins),
        close_pairs=close_pairs,
    )


def encode_fit(fit: Fit) -> bytes:
    header = _FIT.pack(
        fit.flux_hz.size,
        fit.complexity,
        fit.background_hz,
        fit.loss,
        fit.validation_loss,
        fit.goodness_of_fit,
    )
    curves = (_differences(curve) for curve in (fit.flux_hz, fit.lower_hz, fit.upper_hz))
    return _compress(header, *curves, fit.flags)


def decode_fit(blob: bytes) -> Fit:
    body = _Body(blob)
    bins, complexity, background_hz, *figures = body.header(_FIT)
    flux, lower, upper = (body.floats(bins) for _ in range(3))
    return Fit(flux, lower, upper, body.array("u1", bins), background_hz, complexity, *figures)


def _differences(values: Floats32) -> NDArray[np.uint32]:
    """The order of differences that leaves the fewest bits, and then those differences."""
    orders = [np.ascontiguousarray(values, dtype="<f4").ravel().view("<i4")]
    for _ in range(_HIGHEST_ORDER):
        orders.append(steps := orders[-1].copy())
        steps[1:] -= orders[-2][:-1]
    sample = np.array([each[:: 1 + each.size // 256] for each in orders], np.float64)
    order = int(np.frexp(sample)[1].sum(axis=1).argmin())
    return np.append(np.int32(order), (orders[order] << 1) ^ (orders[order] >> 31)).view("<u4")


def _compress(header: bytes, *arrays: NDArray[Any]) -> bytes:
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True).compressobj(
        len(header) + sum(array.nbytes for array in arrays)
    )
    pieces = [bytes([_VERSION]), compressor.compress(header)]
    for array in arrays:
        for plane in array.ravel().view(np.uint8).reshape(-1, array.itemsize).T:
            pieces.append(compressor.compress(plane.tobytes()))
            if plane.size > 2000:  # A long plane repays an entropy table of its own.
                pieces.append(compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return b"".join([*pieces, compressor.flush()])


class _Body:
    """A blob's contents, read from front to back."""

    def __init__(self, blob: bytes) -> None:
        if blob[0] != _VERSION:
            raise ValueError(f"arrays in encoding {blob[0]} need a newer tauflux")
        self._data = zstandard.decompress(blob[1:])
        self._offset = 0

    def header(self, layout: struct.Struct) -> tuple[Any, ...]:
        self._offset = layout.size
        return layout.unpack_from(self._data)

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
