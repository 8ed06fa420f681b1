"""Gathering a profile's evidence, slice by slice.

To examine a slice costs more than to histogram it. So all are examined while credit lasts: at the
start of a run, after a fault, and after a glance shows a pattern or a change. Otherwise only some
are, and each stands for the like ones after it.
"""

from typing import NamedTuple

import numpy as np

from processing.arrays import Floats, Ints
from processing.checking.patterns import GROUPINGS
from processing.checking.recovery import AGES, add_recovery
from processing.checking.scatter import COLUMNS, EXCESS, measure_scatter
from processing.checking.screen import differs, glance
from processing.checking.silence import add_waits, new_silence
from processing.checking.spells import SPELL, Axis, fewest_bright, find_bright, find_spells
from processing.jit import kernel
from processing.slices import Events, Slices, Ticks

FULL_CREDIT = 1 << 19  # Events and shots
_EXAMINED_SHARE = 1 / 32
_SLICES_AFTER_CHANGE = 4
_FEWEST_IN_A_PATTERN = 3  # Detections that then make a block bright
_LEAST_SHOTS = 64  # In a slice


class Evidence(NamedTuple):
    scatter: Floats
    recovery: Floats
    silence: Ints
    credit: Floats  # (1,)
    last_scatter: Floats  # Of the last slice examined...
    last_counts: Floats  # ...and the mean and variance of its counts

    @classmethod
    def none(cls) -> "Evidence":
        scatter, recovery = np.zeros((GROUPINGS, COLUMNS)), np.zeros((AGES, 3))
        credit = np.full(1, float(FULL_CREDIT))
        return cls(scatter, recovery, new_silence(), credit, scatter.copy(), np.zeros(2))


@kernel
def _examine(
    events: Events,
    first: int,
    shots: int,
    fewest: int,
    ticks: Ticks,
    axis: Axis,
    evidence: Evidence,
) -> None:
    before = np.empty(axis.blocks + 1, np.int64)
    cells = find_bright(events, fewest, axis, before)
    evidence.last_scatter.fill(0.0)
    if cells:
        room = np.empty(events.size + shots + 1, SPELL)
        spells = room[: find_spells(events, first, shots, ticks, axis, before, room)]
        measure_scatter(spells, cells, shots, evidence.last_scatter)
        # Gaps are whole ticks, so the first age must end between two.
        waking = (np.floor(ticks.holdoff + axis.cell) + 0.5 - ticks.holdoff) / axis.cell
        add_recovery(spells, cells, waking, evidence.recovery)


@kernel
def gather(slices: Slices, ticks: Ticks, axis: Axis, evidence: Evidence) -> None:
    scatter, _, silence, credit, last_scatter, last_counts = evidence
    all_events, first_event, first_shots, all_shots = slices
    for k in range(all_shots.size):
        events = all_events[first_event[k] : first_event[k + 1]]
        first, shots = first_shots[k], all_shots[k]
        add_waits(events, silence)
        if shots < _LEAST_SHOTS or events.size < fewest_bright(shots) or ticks.holdoff == 0:
            continue
        mean, variance, patterned = glance(events, first, shots, axis)
        cost = events.size + shots
        if patterned or differs(mean, variance, shots, last_counts):
            credit[0] = max(credit[0], _SLICES_AFTER_CHANGE * cost)
        credit[0] += _EXAMINED_SHARE * events.size
        examined = credit[0] > 0
        if examined:
            credit[0] -= cost
            last_counts[0], last_counts[1] = mean, variance
            # A few bright shots can make a pattern in a slice that is dim as a whole.
            fewest = _FEWEST_IN_A_PATTERN if patterned else fewest_bright(shots)
            _examine(events, first, shots, fewest, ticks, axis, evidence)
        for row in range(GROUPINGS):
            for column in range(0 if examined else EXCESS, COLUMNS):
                scatter[row, column] += last_scatter[row, column]
