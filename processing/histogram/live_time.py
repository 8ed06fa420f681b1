"""The paper's Y and Z: detections by bin, and the time for which the detector could detect.

They are kept thrice: at τ, at the hold-off, and at the hold-off over the whole period.
"""

import numpy as np

from processing.arrays import Floats, Floats32, Ints
from processing.histogram.spans import (
    WHOLE_BIN,
    Axis,
    add_span,
    axis_of,
    cell,
    open_share,
    sums_size,
)
from processing.histogram.state import Resumable
from processing.jit import kernel_with
from processing.slices import DETECTION, Events, Ticks, blind_until

_AT_TAU, _HELD_OFF = 0, 2  # Each has two fields: its dead time, and then its count.
YZ = tuple[Ints, Floats32]  # Y and N·Z, (parts, bins)


@kernel_with(forceinline=True, _nrt=False)
def _add_one(
    sums: Ints, axis: Axis, part: int, field: int, dead: tuple[float, float], counts: bool
) -> None:
    index = add_span(sums, axis, part, field, dead, 1)
    sums[cell(index, part, field + 1)] += counts & (axis[2] <= dead[0]) & (dead[0] < axis[3])


@kernel_with(_nrt=False)
def _add(
    events: Events,
    rule: tuple[float, float, float],
    axes: tuple[Axis, Axis],
    sums: tuple[Ints, Ints],
) -> int:
    """Returns the close pairs: those less than τ apart, wherever in their ticks they came."""
    (deadtime, holdoff, least_gap), (window, period), (fine, coarse) = rule, axes, sums
    close_pairs = 0
    for i in range(events.size):
        event = events[i]
        part, delay, detected = event["shot"] & 1, event["delay"], event["kind"] == DETECTION
        dead = delay, blind_until(events, i, deadtime)
        held_off = delay, blind_until(events, i, holdoff)
        kept = detected & (event["gap"] > least_gap)
        close_pairs += detected & (event["gap"] <= deadtime - 1)
        if delay < window[3]:
            _add_one(fine, window, part, _AT_TAU, dead, detected)
            _add_one(fine, window, part, _HELD_OFF, held_off, kept)
        _add_one(coarse, period, part, _HELD_OFF, held_off, kept)
    return close_pairs


@kernel_with(_nrt=False)
def _read(sums: Ints, field: int, shots: Ints, share: Floats, counts: Ints, live: Floats32) -> None:
    for part in range(2):
        dead = 0
        for i in range(share.size):
            dead += sums[cell(i, part, field)]
            live[part, i] = max(shots[part] * share[i] - dead / WHOLE_BIN, 0.0)
            counts[part, i] = sums[cell(i, part, field + 1)]


class LiveTime(Resumable):
    STATE = ("_fine", "_coarse", "close_pairs")

    def __init__(self, window: Ticks, period: Ticks) -> None:
        self._rule = window.deadtime, window.holdoff, window.least_gap
        self._axes = axis_of(window), axis_of(period)
        self._fine_share, self._coarse_share = open_share(window), open_share(period)
        self._fine, self._coarse = (np.zeros(sums_size(t), np.int64) for t in (window, period))
        self.close_pairs = 0

    def add(self, events: Events) -> None:
        self.close_pairs += _add(events, self._rule, self._axes, (self._fine, self._coarse))

    def at_tau(self, shots: Ints) -> YZ:
        """Of so many even and odd shots."""
        return _y_and_z(self._fine, _AT_TAU, shots, self._fine_share)

    def held_off(self, shots: Ints) -> YZ:
        return _y_and_z(self._fine, _HELD_OFF, shots, self._fine_share)

    def whole_period(self, shots: Ints) -> YZ:
        return _y_and_z(self._coarse, _HELD_OFF, shots, self._coarse_share)

    def clear(self) -> None:
        self._fine.fill(0)
        self._coarse.fill(0)
        self.close_pairs = 0


def _y_and_z(sums: Ints, field: int, shots: Ints, share: Floats) -> YZ:
    found = np.empty((2, share.size), np.int64), np.empty((2, share.size), np.float32)
    _read(sums, field, shots, share, *found)
    return found
