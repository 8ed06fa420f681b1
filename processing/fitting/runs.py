"""Sums over runs of bins of every scale, to find a feature whose place and width are unknown."""

from collections.abc import Callable

import numpy as np

from processing.arrays import Bools, Floats, Ints
from processing.jit import kernel


def run_sums(a: Floats, b: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """First bin, width, Σa and Σb of each run of 1, 2, 4 … bins, the narrowest first.

    Runs of one width overlap by half. The last of them may reach past the last bin.
    """
    places = np.empty((2, 3 * len(a) + 64), dtype=np.int64)
    sums = np.empty(places.shape)
    runs = _fill(np.array([a, b], dtype=np.float64), places, sums)
    return places[0, :runs], places[1, :runs], sums[0, :runs], sums[1, :runs]


def outlying_bins(a: Floats, b: Floats, outlying: Callable[[Floats, Floats], Ints]) -> Bools:
    """Mark the narrowest outlying runs, leave their bins out, and look again.

    `outlying` is given Σa and Σb of every run, and returns the rising indices of those that are.
    """
    marked = np.zeros(len(a), dtype=np.bool_)
    while True:
        first, width, a_sums, b_sums = run_sums(a * ~marked, b * ~marked)
        if not len(runs := outlying(a_sums, b_sums)):
            return marked
        narrowest = width[runs[0]]
        inside = first[runs[width[runs] == narrowest], None] + np.arange(narrowest)
        marked[np.minimum(inside, len(a) - 1)] = True


@kernel
def _fill(blocks: Floats, places: Ints, sums: Floats) -> int:
    """A run is two neighbouring blocks, and every other run is a block of the next scale."""
    count = runs = blocks.shape[1]
    for i in range(count):
        places[0, i], places[1, i] = i, 1
        sums[0, i], sums[1, i] = blocks[0, i], blocks[1, i]
    width = 1
    while count > 1:
        for i in range(count):
            places[0, runs], places[1, runs] = i * width, 2 * width
            for row in range(2):
                sums[row, runs] = blocks[row, i] + (blocks[row, i + 1] if i + 1 < count else 0.0)
                if i % 2 == 0:
                    blocks[row, i // 2] = sums[row, runs]
            runs += 1
        count, width = (count + 1) // 2, 2 * width
    return int(runs)
