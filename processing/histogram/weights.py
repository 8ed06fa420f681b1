"""The Nelson–Aalen estimator: the mean flux, however it varies within a bin or between slices.

Take the n even, or odd, shots of a slice, and go through their changes in order of delay. A
detection that finds L of them live has the weight w = n/L: it stands for the photons that the
dead shots missed there.
"""

import math

import numpy as np

from processing.arrays import Floats, Floats32, Ints
from processing.histogram.live_time import Axis, add_span, axis_of, no_spans, open_share, span_shots
from processing.histogram.radix import DIGITS, radix_sort
from processing.histogram.state import Resumable
from processing.jit import kernel, kernel_with
from processing.slices import DETECTION, END, Events, Slices, Ticks, blind_until

# A change is 4·tick + one of these, with ticks counted from the open window's start.
_WAKES, _GOES_BLIND, _DETECTS = range(3)
_BLIND, _BRIDGED, _OVER = range(3)
_BRIDGE_PHOTONS = 32
_GOLDEN = 0.6180339887498949  # Its multiples fill the unit interval most evenly.


@kernel_with(_nrt=False)
def _list_changes(
    events: Events, axis: Axis, holdoff: float, least_gap: float, changes: Ints
) -> tuple[int, int]:
    """Write each part's changes into its row of `changes`, and return how many it has.

    A hold-off that ends within a tick leaves that tick live in the right share of the shots.
    """
    low, high = axis[2:]
    length, even, odd = np.ceil(high - low), 0, 0
    for i in range(events.size):
        event = events[i]
        part, delay, turn = event["shot"] & 1, event["delay"], (event["shot"] >> 1) * _GOLDEN
        until = blind_until(events, i, holdoff + (turn - np.floor(turn)))
        if (delay < high) & (until >= low):
            kept = (event["kind"] == DETECTION) & (event["gap"] > least_gap) & (delay >= low)
            row, count = np.uint64(part), odd if part else even
            changes[row, np.uint64(count)] = 4 * int(max(delay - low, 0.0)) + _GOES_BLIND + kept
            changes[row, np.uint64(count + 1)] = 4 * int(min(until - low, length)) + _WAKES
            added = 1 if event["kind"] == END else 2
            even, odd = even + added * (1 - part), odd + added * part
    return even, odd


@kernel_with(_nrt=False)
def _weigh(changes: Ints, shots: int, axis: Axis, weights: Floats) -> bool:
    """Add Σw and Σw² of one part of one slice. Returns whether it ever had no live shot."""
    start, width, low, _ = axis
    live = fewest = shots
    per_width = 1 / width
    for i in range(changes.size):
        tick, kind = low + (changes[i] >> 2), changes[i] & 3
        weight = shots * (kind == _DETECTS) / max(live, 1)
        index = np.uint64((tick + 0.5 - start) * per_width)
        weights[index, 0] += weight
        weights[index, 1] += weight * weight
        live += 1 if kind == _WAKES else -1
        fewest = min(fewest, live)
    return fewest == 0


@kernel
def _add_dark_spans(changes: Ints, shots: int, part: int, axis: Axis, sums: Floats) -> None:
    """Add where no shot was live, and the photons due there at the rate seen after waking.

    The rate before would carry a wall's flux into the dark behind it.
    """
    low, high = axis[2:]
    waited = np.empty(changes.size)  # The live time up to each detection
    spans = []
    live, live_time, since, seen = shots, 0.0, low, 0
    for change in changes:
        kind = change & 3
        delay = min(low + (change >> 2) + 0.5 * (kind == _DETECTS), high)
        if live == 0:
            spans.append((since, delay, seen, live_time))
        live_time += live * (delay - since)
        if kind == _DETECTS:
            waited[seen] = live_time
            seen += 1
        live, since = live + (1 if kind == _WAKES else -1), delay
    if live == 0:  # Only a shot that is over never wakes.
        add_span(sums[_OVER], axis, part, since, high, shots)
    live_time += live * (high - since)
    for since, until, before, woke in spans:
        if seen - before >= _BRIDGE_PHOTONS:
            rate = (_BRIDGE_PHOTONS - 1) / (waited[before + _BRIDGE_PHOTONS - 1] - woke)
        else:
            rate = (seen - before) / max(live_time - woke, 0.5)
        add_span(sums[_BLIND], axis, part, since, until, shots)
        add_span(sums[_BRIDGED], axis, part, since, until, shots * rate * axis[1])


@kernel
def _add(
    events: Events,
    first_event: Ints,
    first_shot: Ints,
    shots: Ints,
    axis: Axis,
    rule: tuple[float, float],
    weights: Floats,
    spans: Floats,
) -> bool:
    """Returns whether it added to the spans."""
    changes = np.empty((3, 2 * np.diff(first_event).max()), np.int64)
    places, dark = np.empty(DIGITS, np.int64), False
    bits = math.frexp(4 * np.ceil(axis[3] - axis[2]) + 3)[1]
    for k in range(shots.size):
        found = _list_changes(events[first_event[k] : first_event[k + 1]], axis, *rule, changes)
        for part in range(2):
            if found[part]:
                size, own_shots = found[part], (shots[k] + (first_shot[k] & 1 == part)) >> 1
                in_order = radix_sort(changes[part, :size], bits, changes[2, :size], places)
                if _weigh(in_order, own_shots, axis, weights[part]):
                    _add_dark_spans(in_order, own_shots, part, axis, spans)
                    dark = True
    return dark


class Weights(Resumable):
    STATE = ("_weights", "_spans", "_dark")

    def __init__(self, ticks: Ticks) -> None:
        self._axis, self._rule = axis_of(ticks), (ticks.holdoff, ticks.least_gap)
        self._weights = np.zeros((2, ticks.bins + 1, 2))
        self._spans = np.array([no_spans(ticks) for _ in (_BLIND, _BRIDGED, _OVER)])
        self._open = open_share(ticks)
        self._dark = False

    def add(self, slices: Slices) -> None:
        self._dark |= _add(*slices, self._axis, self._rule, self._weights, self._spans)

    def close(self, shots: Ints) -> tuple[Floats32, ...]:
        """The fields of `Weighted` from `weights` on. The next profile starts afresh."""
        weights, squares = (self._weights[:, :-1, i].astype(np.float32) for i in range(2))
        self._weights.fill(0.0)
        covered = shots[:, None] * self._open
        blind, bridged = np.zeros((2, *weights.shape), np.float32)
        if self._dark:
            lost, bridged[:], over = (span_shots(sums, self._axis[1]) for sums in self._spans)
            covered, blind[:] = np.maximum(covered - lost - over, 0.0), lost
            self._dark = False
        return weights, squares, covered.astype(np.float32), blind, bridged
