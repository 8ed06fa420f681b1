"""Did the detections stop altogether? Then even dim light is measured too low.

The waits from one shot with a detection to the next are counted by octave. Light, however it
changes, leaves waits of all lengths up to its longest. A stop stands far beyond them all.
"""

import math

import numpy as np

from processing.arrays import Ints
from processing.jit import kernel, kernel_with
from processing.slices import DETECTION, Events

_OCTAVES = 64
_SHORT_WAITS = np.log2(np.arange(1024).clip(1)).astype(np.int8)  # Their octaves
_EMPTY_OCTAVES = 3
_ENOUGH_WAITS = 100
_WAITS, _SHOTS, _EARLIER_WAITS, _LAST = range(4)


def new_silence() -> Ints:
    """By octave: this profile's waits, its shots in them, and earlier waits. Then the last shot."""
    state = np.zeros((4, _OCTAVES), np.int64)
    state[_LAST, 0] = -1
    return state


@kernel_with(forceinline=True)
def _octave(wait: int) -> int:
    return int(_SHORT_WAITS[wait]) if wait < _SHORT_WAITS.size else math.frexp(wait)[1] - 1


@kernel_with(_nrt=False)
def add_waits(events: Events, state: Ints) -> None:
    last = state[_LAST, 0]
    for event in events:
        if event["kind"] == DETECTION and event["shot"] > last:
            octave = _octave(event["shot"] - last)
            state[_WAITS, octave] += 1
            state[_SHOTS, octave] += event["shot"] - max(last, -1) - 1
            last = event["shot"]
    state[_LAST, 0] = last


@kernel
def stopped_shots(shots: int, state: Ints) -> int:
    """End a profile of this many shots, and return how many of them lay in a stop."""
    open_octave = _octave(shots - state[_LAST, 0])
    state[_SHOTS, open_octave] += shots - max(state[_LAST, 0], -1) - 1
    waits = state[_WAITS] + state[_EARLIER_WAITS]
    stopped = shorter = empty = 0
    for octave in range(_OCTAVES):
        if shorter >= _ENOUGH_WAITS and empty >= _EMPTY_OCTAVES:
            stopped = state[_SHOTS, octave:].sum()
            break
        shorter += waits[octave]
        empty = 0 if waits[octave] or octave == open_octave else empty + 1
    state[_EARLIER_WAITS] = state[_WAITS] if state[_WAITS].sum() >= _ENOUGH_WAITS else waits
    state[_WAITS], state[_SHOTS] = 0, 0
    state[_LAST, 0] -= shots
    return stopped
