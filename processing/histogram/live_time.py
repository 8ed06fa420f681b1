"""The paper's Y and Z: detections by bin, and the time for which the detector could detect.

They are kept thrice: at τ, at the hold-off, and at the hold-off over the whole period.
"""

import numpy as np

from processing.arrays import Floats, Floats32, Ints
from processing.histogram.spans import (
    FIELDS,
    WHOLE_BIN,
    Axis,
    add_span,
    axis_of,
    cell,
    open_share,
    sums_size,
)
from processing.histogram.state import Resumable
from processing.jit import kernel, kernel_with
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


@kernel
def _drain(sums: Ints, shots: Ints, share: Floats) -> tuple[YZ, YZ]:
    """Y and N·Z at τ, and at the hold-off. Clears the sums."""
    counts, live = np.empty((2, 2, share.size), np.int64), np.empty((2, 2, share.size), np.float32)
    dead = np.zeros((2, 2), np.int64)
    for i in range(share.size):
        for part in range(2):
            for k, field in enumerate((_AT_TAU, _HELD_OFF)):
                dead[k, part] += sums[cell(i, part, field)]
                live[k, part, i] = max(shots[part] * share[i] - dead[k, part] / WHOLE_BIN, 0.0)
                counts[k, part, i] = sums[cell(i, part, field + 1)]
                sums[cell(i, part, field)] = sums[cell(i, part, field + 1)] = 0
    sums[cell(share.size, 0, 0) :] = 0
    return (counts[0], live[0]), (counts[1], live[1])


class LiveTime(Resumable):
    STATE = ("_fine", "_coarse", "_close_pairs")

    def __init__(self, window: Ticks, period: Ticks) -> None:
        self._rule = window.deadtime, window.holdoff, window.least_gap
        self._axes = axis_of(window), axis_of(period)
        self._fine_share, self._coarse_share = open_share(window), open_share(period)
        self._fine, self._coarse = (np.zeros(sums_size(t), np.int64) for t in (window, period))
        self._close_pairs = 0

    def add(self, events: Events) -> None:
        self._close_pairs += _add(events, self._rule, self._axes, (self._fine, self._coarse))

    def counts_so_far(self) -> Ints:
        """Y, (bins,)."""
        return np.asarray(self._fine.reshape(-1, 2, FIELDS)[:-2, :, _AT_TAU + 1].sum(axis=1))

    def close(self, shots: Ints) -> tuple[YZ, YZ, YZ, int]:
        """The three kinds for so many even and odd shots, and the close pairs. Starts afresh."""
        at_tau, held_off = _drain(self._fine, shots, self._fine_share)
        _, whole_period = _drain(self._coarse, shots, self._coarse_share)
        close_pairs, self._close_pairs = self._close_pairs, 0
        return at_tau, held_off, whole_period, close_pairs
