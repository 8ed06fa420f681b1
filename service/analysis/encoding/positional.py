"""Reads encoding 1: the version byte, and a frame with a fixed header and arrays in a fixed order.

Floats are a number n and the n-th differences of their bit patterns.
"""

import struct

from processing.arrays import Floats32
from processing.profiles import Fit, Grid, Histogram
from service.analysis.encoding.planes import Body, summed

_HISTOGRAM = struct.Struct("<BIdddq")  # parts, bins, start_s, bin_s, deadtime_s, close_pairs
_FIT = struct.Struct("<Iqdddd")  # bins, complexity, background, loss, validation loss, goodness


def decode_histogram(blob: bytes) -> Histogram:
    body = Body(blob[1:])
    parts, bins, start_s, bin_s, deadtime_s, pairs = _HISTOGRAM.unpack(body.take(_HISTOGRAM.size))
    return Histogram(
        grid=Grid(start_s, bin_s, bins),
        deadtime_s=deadtime_s,
        shots=body.array("<i8", parts),
        counts=body.array("<i8", parts * bins).reshape(parts, bins),
        live_shots=_floats(body, parts * bins).reshape(parts, bins),
        flags=body.array("u1", bins),
        close_pairs=pairs,
    )


def decode_fit(blob: bytes) -> Fit:
    body = Body(blob[1:])
    bins, complexity, background_hz, *figures = _FIT.unpack(body.take(_FIT.size))
    flux, lower, upper = (_floats(body, bins) for _ in range(3))
    return Fit(flux, lower, upper, body.array("u1", bins), background_hz, complexity, *figures)


def _floats(body: Body, count: int) -> Floats32:
    words = body.array("<u4", 1 + count)
    return summed(words[1:], int(words[0])).view("<f4")
