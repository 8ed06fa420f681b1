"""Patterns from shot to shot, by analysis of variance.

Under the model the shots of a slice are exchangeable. So for any score of a shot, sums over runs of
shots, or over one phase of a cycle, scatter only as much as the single shots imply.
"""

import numpy as np

from processing.arrays import Floats
from processing.jit import kernel

SINGLY, SHORT_RUNS, LONG_RUNS, FIRST_CYCLE = range(4)
CYCLES = (2, 3, 4, 5, 6)
GROUPINGS = FIRST_CYCLE + len(CYCLES)

_COMMON_CYCLE = 60
_RUN = 8  # Shots in a short run, and long runs in a slice


@kernel
def sums_of_squares(scores: Floats) -> tuple[Floats, Floats]:
    """Σ (group's sum)²/(group's size) and the degrees of freedom, by grouping. Σ scores is 0."""
    shots = scores.size
    phases, runs, long_runs = np.zeros(_COMMON_CYCLE), np.zeros(-(-shots // _RUN)), np.zeros(_RUN)
    squares, groups = np.zeros(GROUPINGS), np.empty(GROUPINGS)
    singly, phase = 0.0, 0
    for shot, score in enumerate(scores):
        singly += score**2
        runs[np.uint64(shot // _RUN)] += score
        phases[np.uint64(phase)] += score
        phase = phase + 1 if phase + 1 < _COMMON_CYCLE else 0
    per_run = _RUN / runs.size
    for run, total in enumerate(runs):
        squares[SHORT_RUNS] += total**2
        long_runs[int(run * per_run)] += total
    for total in long_runs:
        squares[LONG_RUNS] += total**2
    squares[SINGLY] = singly
    groups[SINGLY], groups[SHORT_RUNS], groups[LONG_RUNS] = shots, runs.size, _RUN
    for k, cycle in enumerate(CYCLES):
        groups[FIRST_CYCLE + k] = cycle
        for first in range(cycle):
            total = 0.0
            for phase in range(first, _COMMON_CYCLE, cycle):
                total += phases[phase]
            squares[FIRST_CYCLE + k] += total**2
    return squares * groups / shots, groups - 1
