"""The paper's Y and Z: detections by bin, and the time for which the detector could detect.

A span of dead time is added at its two ends only, and a running sum over the bins fills in the
rest. So it costs the same however many bins it covers.
"""

import numpy as np

from processing.arrays import Floats, Floats32, Ints
from processing.histogram.state import Resumable
from processing.jit import kernel_with
from processing.slices import DETECTION, Events, Ticks, blind_until

_BITS = 26  # Finer than single precision, and leaves room for 10^11 dead shots
WHOLE_BIN = 1 << _BITS  # Spans are summed in integers, so that their ends cancel exactly.

Axis = tuple[float, float, float, float]  # The bins' start, WHOLE_BIN/width, and `Ticks.open`


def axis_of(ticks: Ticks) -> Axis:
    # A hair over, or rounding could put a detection on a bin's edge into the bin before.
    return ticks.start, WHOLE_BIN / ticks.width * (1 + 2**-50), *ticks.open


def open_share(ticks: Ticks) -> Floats:
    """How much of each bin lies within the gate, rounded as the spans are."""
    start, scale, low, high = axis_of(ticks)
    edges = np.clip(start + np.arange(ticks.bins + 1) * ticks.width, low, high)
    return np.diff(np.floor((edges - start) * scale)) / WHOLE_BIN


@kernel_with(inline="always")
def _add_step(steps: Ints | Floats, axis: Axis, part: int, delay: float, size: float) -> int:
    start, scale, low, high = axis
    place = int((min(max(delay, low), high) - start) * scale)
    index, rest = place >> _BITS, place & (WHOLE_BIN - 1)
    steps[np.uint64(part), np.uint64(index)] += size * (WHOLE_BIN - rest)
    steps[np.uint64(part), np.uint64(index + 1)] += size * rest
    return index


@kernel_with(_nrt=False)
def add_span(
    steps: Ints | Floats, axis: Axis, part: int, since: float, until: float, size: float
) -> None:
    """Raise the running sum of `steps`, (parts, bins + 2), by `size` whole bins over a span."""
    _add_step(steps, axis, part, since, size)
    _add_step(steps, axis, part, until, -size)


@kernel_with(_nrt=False)
def _add(
    events: Events, axis: Axis, blind: float, least_gap: float, counts: Ints, dead: Ints
) -> None:
    low, high = axis[2:]
    for i in range(events.size):
        event = events[i]
        part, delay = event["shot"] & 1, event["delay"]
        if delay < high:
            index = _add_step(dead, axis, part, delay, 1)
            _add_step(dead, axis, part, blind_until(events, i, blind), -1)
            kept = (event["kind"] == DETECTION) & (event["gap"] > least_gap) & (delay >= low)
            counts[np.uint64(part), np.uint64(index)] += kept


@kernel_with(_nrt=False)
def _live(dead: Ints, shots: Ints, share: Floats, live_shots: Floats32) -> None:
    for part in range(2):
        total = 0
        for i in range(share.size):
            total += dead[part, i]
            live_shots[part, i] = max(shots[part] * share[i] - total / WHOLE_BIN, 0.0)


@kernel_with(_nrt=False)
def close_pairs(events: Events, deadtime: float) -> int:
    """Detections that follow another by less than τ, wherever in their ticks the two came."""
    pairs = 0
    for i in range(events.size):
        if events[i]["gap"] <= deadtime - 1:
            pairs += events[i]["kind"] == DETECTION
    return pairs


class LiveTime(Resumable):
    """Each detection blinds for `blind` ticks, and counts if its gap is over `least_gap`."""

    STATE = ("counts", "_dead")

    def __init__(self, ticks: Ticks, blind: float, least_gap: float) -> None:
        self._axis, self._open, self._rule = axis_of(ticks), open_share(ticks), (blind, least_gap)
        self.counts, self._dead = np.zeros((2, 2, ticks.bins + 2), np.int64)

    def add(self, events: Events) -> None:
        _add(events, self._axis, *self._rule, self.counts, self._dead)

    def close(self, shots: Ints) -> tuple[Ints, Floats32]:
        """Y and N·Z of a profile of so many even and odd shots. The next starts afresh."""
        counts = self.counts[:, :-2].copy()
        live_shots = np.empty(counts.shape, np.float32)
        _live(self._dead, shots, self._open, live_shots)
        self.counts.fill(0)
        self._dead.fill(0)
        return counts, live_shots
