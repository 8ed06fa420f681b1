"""A histogram of gaps in ticks, fine at every scale: to the tick, or to a 4,096th of the gap."""

import numpy as np

from processing.arrays import Floats, Ints
from processing.jit import kernel

_BITS = 12


@kernel
def _count(gaps: Ints, limit: int, counts: Ints) -> None:
    for gap in gaps:
        if 0 <= gap < limit:
            octave = 0
            while gap >> octave >= 2 << _BITS:
                octave += 1
            counts[(octave << _BITS) + (gap >> octave)] += 1


class Gaps:
    """Bin i counts the gaps from `edges[i]` to just under `edges[i + 1]` ticks."""

    def __init__(self, longest: float) -> None:
        octaves = max(int(longest).bit_length() - _BITS, 1)
        steps = np.arange(1 << _BITS, dtype=np.int64)
        wide = [steps + (1 << _BITS) << octave for octave in range(octaves)]
        self.edges: Ints = np.concatenate((steps, *wide))
        self.counts: Ints = np.zeros(self.edges.size - 1, np.int64)

    def add(self, gaps: Ints) -> None:
        _count(gaps, int(self.edges[-1]), self.counts)

    def below(self, ticks: Floats) -> Floats:
        """How many gaps are shorter than these lengths, a gap of k standing for k ± ½."""
        so_far = np.concatenate(([0], np.cumsum(self.counts)))
        return np.asarray(np.interp(ticks + 0.5, self.edges, so_far))

    def between(self, low: float, high: float) -> float:
        return float(np.diff(self.below(np.array([low, high])))[0])

    def reach(self, start: float, count: float) -> float:
        """How far beyond `start` one must go to pass `count` gaps."""
        first = np.searchsorted(self.edges[:-1], start)
        last = int(first + np.searchsorted(np.cumsum(self.counts[first:]), count))
        return float(self.edges[min(last + 1, self.counts.size)] - start)

    def window(self, low: float, high: float, bins: int) -> tuple[Floats, Ints]:
        """At most `bins` bins over about `low` to `high`, made of whole bins: edges and counts.

        They are of one width, and their edges lie at half ticks.
        """
        last = min(int(np.searchsorted(self.edges, high)), self.counts.size - 1)
        grain = int(self.edges[last + 1] - self.edges[last])
        width = grain * max(int(np.ceil((high - low) / bins / grain)), 1)
        edges = np.arange(max(low, 0) // width * width, high + width, width) - 0.5
        return edges, np.rint(np.diff(self.below(edges))).astype(np.int64)
