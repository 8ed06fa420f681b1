"""The paper's Y and Z: detections by bin, and the time for which the detector could detect.

A span of dead time is kept as its two edges, so that it costs the same however many bins it covers.
"""

import numpy as np

from processing.arrays import Floats, Floats32, Ints
from processing.histogram.state import Resumable
from processing.jit import kernel, kernel_with
from processing.slices import DETECTION, Events, Ticks, blind_until

Axis = tuple[float, float, float, float]  # The bins' start and width, and `Ticks.open`
_STEP, _REST, _COUNT = range(3)


def axis_of(ticks: Ticks) -> Axis:
    return ticks.start, ticks.width, *ticks.open


def open_share(ticks: Ticks) -> Floats:
    """How much of each bin lies within the gate."""
    edges = np.clip(ticks.start + np.arange(ticks.bins + 1) * ticks.width, *ticks.open)
    return np.diff(edges) / ticks.width


def no_spans(ticks: Ticks) -> Floats:
    """Sums for `add_span`, (parts, bins + 1, fields)."""
    return np.zeros((2, ticks.bins + 1, 3))


@kernel_with(inline="always")
def add_span(sums: Floats, axis: Axis, part: int, since: float, until: float, shots: float) -> int:
    """Add what lies in the open window of a span of delays. Returns the bin in which it begins."""
    start, width, low, high = axis
    since, until = min(max(since, low), high) - start, min(max(until, low), high) - start
    first, last = int(since / width), int(until / width)
    begins, ends = sums[np.uint64(part), np.uint64(first)], sums[np.uint64(part), np.uint64(last)]
    begins[_STEP] += shots
    begins[_REST] -= shots * (since - first * width)
    ends[_STEP] -= shots
    ends[_REST] += shots * (until - last * width)
    return first


@kernel
def span_shots(sums: Floats, width: float) -> Floats:
    """How much of each bin the spans cover, in shots, (parts, bins). Clears the sums."""
    shots = np.empty((2, sums.shape[1] - 1))
    for part in range(2):
        inside = 0.0
        for i in range(shots.shape[1]):
            inside += sums[part, i, _STEP]
            shots[part, i] = max(inside + sums[part, i, _REST] / width, 0.0)
    sums[:] = 0.0
    return shots


@kernel_with(_nrt=False)
def _add(events: Events, axis: Axis, blind: float, least_gap: float, sums: Floats) -> None:
    low, high = axis[2:]
    for i in range(events.size):
        event = events[i]
        part, delay, until = event["shot"] & 1, event["delay"], blind_until(events, i, blind)
        if (delay < high) & (until >= low):
            first = add_span(sums, axis, part, delay, until, 1.0)
            counts = (event["kind"] == DETECTION) & (delay >= low) & (event["gap"] > least_gap)
            sums[np.uint64(part), np.uint64(first), _COUNT] += counts


@kernel_with(_nrt=False)
def close_pairs(events: Events, deadtime: float) -> int:
    """Detections that follow another by less than τ, wherever in their ticks the two came."""
    pairs = 0
    for event in events:
        pairs += (event["kind"] == DETECTION) & (event["gap"] <= deadtime - 1)
    return pairs


class LiveTime(Resumable):
    """Each detection blinds for `blind` ticks, and counts if its gap is over `least_gap`."""

    STATE = ("_sums",)

    def __init__(self, ticks: Ticks, blind: float, least_gap: float) -> None:
        self._axis, self._open, self._rule = axis_of(ticks), open_share(ticks), (blind, least_gap)
        self._sums = no_spans(ticks)

    @property
    def counts(self) -> Ints:
        return self._sums[:, :-1, _COUNT].astype(np.int64)

    def add(self, events: Events) -> None:
        _add(events, self._axis, *self._rule, self._sums)

    def close(self, shots: Ints) -> tuple[Ints, Floats32]:
        """Y and N·Z of a profile of so many even and odd shots. The next starts afresh."""
        counts = self.counts
        live_shots = shots[:, None] * self._open - span_shots(self._sums, self._axis[1])
        return counts, np.maximum(live_shots, 0.0).astype(np.float32)
