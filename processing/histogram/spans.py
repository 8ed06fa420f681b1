"""Adds up spans of delay by bin, at the same cost however many bins they cover.

A span is a step up and a step down, each shared between two neighbouring bins by its place. The
running sum of the steps over the bins is then how much of each bin the spans cover.
"""

import numpy as np

from processing.arrays import Floats, Ints
from processing.jit import kernel_with
from processing.slices import Ticks

_BITS = 26  # Finer than single precision, and leaves room for 10^11 dead shots
WHOLE_BIN = 1 << _BITS  # Steps are whole numbers, so that a span's two cancel exactly.
FIELDS = 4

Axis = tuple[float, float, float, float]  # The bins' start, WHOLE_BIN/width, and `Ticks.open`
Sums = Ints | Floats  # (bins + 2, parts, FIELDS), flattened: a bin's are one line of the cache.


def axis_of(ticks: Ticks) -> Axis:
    # A hair over, or rounding could put a detection on a bin's edge into the bin before.
    return ticks.start, WHOLE_BIN / ticks.width * (1 + 2**-50), *ticks.open


def open_share(ticks: Ticks) -> Floats:
    """How much of each bin lies within the gate, rounded as the spans are."""
    start, scale, low, high = axis_of(ticks)
    edges = np.clip(start + np.arange(ticks.bins + 1) * ticks.width, low, high)
    return np.asarray(np.diff(np.floor((edges - start) * scale)) / WHOLE_BIN, np.float64)


def sums_size(ticks: Ticks) -> int:
    return (ticks.bins + 2) * 2 * FIELDS


@kernel_with(forceinline=True, _nrt=False)
def cell(index: int, part: int, field: int) -> np.uint64:
    return np.uint64((2 * index + part) * FIELDS + field)


@kernel_with(forceinline=True, _nrt=False)
def add_span(
    sums: Sums, axis: Axis, part: int, field: int, span: tuple[float, float], height: float
) -> int:
    """Add the part of a span that lies in the open window. Returns the bin in which it begins."""
    start, scale, low, high = axis
    since = int((min(max(span[0], low), high) - start) * scale)
    until = int((min(max(span[1], low), high) - start) * scale)
    for place, step in ((since, height), (until, -height)):
        index, rest = place >> _BITS, place & (WHOLE_BIN - 1)
        sums[cell(index, part, field)] += step * (WHOLE_BIN - rest)
        sums[cell(index + 1, part, field)] += step * rest
    return since >> _BITS
