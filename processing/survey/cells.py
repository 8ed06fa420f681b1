"""Histograms of ticks on a logarithmic scale, for when the period is not yet known."""

from dataclasses import dataclass

import numpy as np

from processing.arrays import Floats, Ints
from processing.jit import kernel_with

_BITS = 7  # 128 cells an octave, and single ticks below 256
CELLS = (64 - _BITS) << _BITS
NUMBER, FIRST, SUM, SQUARES = range(4)  # Of the intervals in a cell, taken from its first

_SIGNIFICANCE = 6.0  # In standard deviations
_CONTRAST = 1.1
_TAIL = 0.002
_ECHO_RATIO = 4
_LEAST_TRUE_SYNCS = 0.15  # Of all, if the rest are echoes. Pauses are rarer.


@kernel_with(_nrt=False)
def cell_of(ticks: int) -> np.uint64:
    """The leading bits of `ticks` ≥ 0, and how many follow them."""
    exponent = (np.float64(ticks | 1 << _BITS).view(np.int64) >> 52) - 1023
    dropped = exponent - _BITS
    return np.uint64((dropped << _BITS) + (ticks >> dropped))


def _edges() -> Floats:
    cells = np.arange(CELLS + 1)
    dropped = np.maximum((cells >> _BITS) - 1, 0)
    return np.asarray((cells - (dropped << _BITS)) * 2.0**dropped, dtype=np.float64)


@dataclass(frozen=True)
class Rhythm:
    """The intervals between syncs, in ticks. Regular ones lie within half of the median."""

    period: float  # The mean of the regular ones
    jitter: float  # Their standard deviation
    short: int
    long: int


def find_rhythm(intervals: Floats, echo: float) -> Rhythm | None:
    """From the moments by cell, (CELLS, 4). None unless some interval is longer than zero.

    A sync can fire again within `echo` ticks, and do so at every shot, even several times.
    """
    doubled = int(intervals[0, NUMBER])
    number, first, total, squares = intervals[1:][intervals[1:, NUMBER] > 0].T
    if not number.size:
        return None
    means = first + total / number
    median = _median(means, number)
    longer = means > _ECHO_RATIO * median
    if median < echo and number[longer].sum() > _LEAST_TRUE_SYNCS * number.sum():
        median = _median(means[longer], number[longer])
    short, long = means < 0.5 * median, means > 1.5 * median
    regular = ~short & ~long
    period = median + np.average(means[regular] - median, weights=number[regular])
    spread = squares - total**2 / number + number * (means - period) ** 2
    jitter = np.sqrt(max(spread[regular].sum(), 0.0) / number[regular].sum())
    echoes = short & (means < echo)
    if number[echoes].sum() > 0.01 * number.sum():  # Each has cut a regular interval short.
        period += (number * means)[echoes].sum() / number[regular].sum()
    return Rhythm(
        float(period), float(jitter), doubled + int(number[short].sum()), int(number[long].sum())
    )


def _median(values: Floats, number: Floats) -> float:
    return float(values[np.searchsorted(np.cumsum(number), number.sum() / 2)])


def find_signal(counts: Ints, length: float) -> tuple[float, float] | None:
    """The delays, in ticks below `length`, that hold what stands out of a flat background."""
    edges = _edges()
    cells = max(int(np.searchsorted(edges, length, side="right")) - 1, 1)
    edges, counts = edges[: cells + 1], counts[:cells]
    before = np.concatenate([[0], np.cumsum(counts)])
    slices = np.diff(np.interp(np.linspace(0, edges[-1], 33), edges, before))
    # Sparse slices are mostly empty, so allow for the quartile's own noise.
    quartile = np.quantile(slices, 0.25)
    background = min(quartile + np.sqrt(quartile) + 1, slices.mean()) * slices.size / edges[-1]

    excess = counts - background * np.diff(edges)
    signal = np.zeros(cells, dtype=bool)
    for group in (1, 4, 16, 64):  # A faint, broad return shows only in several cells together.
        starts = np.arange(0, cells, group)
        found = np.add.reduceat(np.where(signal, 0, counts), starts)
        expected = background * np.add.reduceat(np.where(signal, 0, np.diff(edges)), starts)
        surprise = found * np.log(np.maximum(found, 1) / np.maximum(expected, 1e-9))
        deviance = 2 * (surprise - found + expected)
        clear = (found > _CONTRAST * expected) & (deviance > _SIGNIFICANCE**2) & (found > 2)
        signal |= np.repeat(clear, group)[:cells]
    if not signal.any():
        return None
    share = np.cumsum(np.where(signal, np.maximum(excess, 0), 0))
    first, last = np.searchsorted(share, [_TAIL * share[-1], (1 - _TAIL) * share[-1]])
    margin = (edges[last + 1] - edges[first]) / 2
    return max(np.floor(edges[first] - margin), 0.0), min(np.ceil(edges[last + 1] + margin), length)
