"""Ways to group the shots of a slice, in search of a pattern.

Under the model the shots are exchangeable. So for any score of a shot, sums over runs of shots, or
over one phase of a cycle, scatter only as much as the single shots imply.
"""

import numpy as np

from processing.arrays import Floats
from processing.jit import kernel

SINGLY, SHORT_RUNS, LONG_RUNS, FIRST_CYCLE = range(4)
CYCLES = (2, 3, 4, 5, 6)
GROUPINGS = FIRST_CYCLE + len(CYCLES)
RUN = 8  # Shots in a short run, and long runs in a slice


@kernel
def group_sums(scores: Floats, grouping: int) -> Floats:
    """Of each group's scores."""
    if grouping == SINGLY:
        return scores
    if grouping >= FIRST_CYCLE:
        sums, length = np.zeros(CYCLES[grouping - FIRST_CYCLE]), 1
    else:
        length = RUN if grouping == SHORT_RUNS else -(-scores.size // RUN)
        sums = np.zeros(-(-scores.size // length))
    group = 0
    for first in range(0, scores.size, length):
        for shot in range(first, min(first + length, scores.size)):
            sums[group] += scores[shot]
        group = group + 1 if group + 1 < sums.size else 0
    return sums
