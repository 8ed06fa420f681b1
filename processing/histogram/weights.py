"""The Nelson-Aalen estimator: the mean flux, however it varies within a bin or between slices.

Take the n even, or odd, shots of a slice, and go through their changes in order of delay. A
detection that finds L of them live has the weight w = n/L: it stands for the photons that the
dead shots missed there.
"""

import math

import numpy as np

from processing.arrays import Floats, Floats32, Ints
from processing.histogram.radix import Keys, radix_sort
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
from processing.jit import kernel, kernel_with
from processing.slices import DETECTION, END, Events, Slices, Ticks, blind_until

BRIDGE_PHOTONS = 32
# A change is 4·tick + one of these, with ticks counted from the open window's start.
_WAKES, _GOES_BLIND, _DETECTS = range(3)
_BLIND, _BRIDGED, _OVER = range(3)


@kernel_with(_nrt=False)
def _list_changes(
    events: Events, axis: Axis, holdoff: float, least_gap: float, changes: Keys
) -> tuple[int, int]:
    """Write each part's changes into its row of `changes`, and return how many it has.

    A hold-off that ends within a tick leaves that tick live in the right share of the shots: they
    take turns, by multiples of the golden ratio.
    """
    low, high = axis[2:]
    length, even, odd = np.ceil(high - low), 0, 0
    for i in range(events.size):
        event = events[i]
        part, delay = event["shot"] & 1, event["delay"]
        if delay < high:
            tick, turn = np.floor(delay), ((event["shot"] >> 1) * 40503 & 0xFFFF) / 0x10000
            wakes = blind_until(events, i, tick + 0.5 + holdoff + turn - delay)
            kept = (event["kind"] == DETECTION) & (event["gap"] > least_gap) & (delay >= low)
            row, count = np.uint64(part), np.uint64(odd if part else even)
            changes[row, count] = 4 * int(max(tick - low, 0.0)) + _GOES_BLIND + kept
            changes[row, count + np.uint64(1)] = 4 * int(min(wakes - low, length)) + _WAKES
            added = 1 if event["kind"] == END else 2 * (wakes >= low)
            even, odd = even + added * (1 - part), odd + added * part
    return even, odd


@kernel_with(_nrt=False)
def _weigh(changes: Keys, shots: int, axis: Axis, sums: Floats, found: Keys) -> bool:
    """Add Σw and Σw² of one part of one slice. Returns whether it ever had no live shot."""
    start, scale, low, _ = axis
    live, fewest, seen = shots, shots, 0
    for i in range(changes.size):
        kind = changes[i] & 3
        found[0, np.uint64(seen)], found[1, np.uint64(seen)] = changes[i] >> 2, live
        seen += kind == _DETECTS
        live += 1 if kind == _WAKES else -1
        fewest = min(fewest, live)
    for i in range(seen):
        tick, weight = found[0, i], shots / found[1, i]
        index = np.uint64(int((tick + (low + 0.5 - start)) * (scale / WHOLE_BIN)))
        sums[index, 0] += weight
        sums[index, 1] += weight * weight
    return fewest == 0


@kernel
def _add_dark_spans(changes: Keys, shots: int, part: int, axis: Axis, steps: Floats) -> None:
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
        waited[seen] = live_time
        seen += kind == _DETECTS
        live, since = live + (1 if kind == _WAKES else -1), delay
    if live == 0:  # Only a shot that is over never wakes.
        add_span(steps, axis, part, _OVER, (since, high), float(shots))
    live_time += live * (high - since)
    for since, until, before, woke in spans:
        if seen - before >= BRIDGE_PHOTONS:
            rate = (BRIDGE_PHOTONS - 1) / (waited[before + BRIDGE_PHOTONS - 1] - woke)
        else:
            rate = (seen - before) / max(live_time - woke, 0.5)
        add_span(steps, axis, part, _BLIND, (since, until), float(shots))
        add_span(steps, axis, part, _BRIDGED, (since, until), shots * rate)


@kernel
def _add(
    events: Events,
    first_event: Ints,
    first_shot: Ints,
    shots: Ints,
    settings: tuple[Axis, float, float, int],
    work: Keys,
    sums: Floats,
    steps: Floats,
) -> None:
    axis, holdoff, least_gap, bits = settings
    for k in range(shots.size):
        own = events[first_event[k] : first_event[k + 1]]
        sizes = _list_changes(own, axis, holdoff, least_gap, work)
        for part in range(2):
            if sizes[part]:
                size, own_shots = sizes[part], (shots[k] + (first_shot[k] & 1 == part)) >> 1
                changes = radix_sort(work[part, :size], bits, work[2, :size])
                if _weigh(changes, own_shots, axis, sums[part], work[3:]):
                    _add_dark_spans(changes, own_shots, part, axis, steps)


@kernel
def _drain(sums: Floats, steps: Floats, shots: Ints, share: Floats, width: float) -> Floats32:
    """The fields of `Weighted` from `weights` on. Clears the sums and the steps."""
    out, spans = np.empty((5, 2, share.size), np.float32), np.zeros((2, 3))
    for i in range(share.size):
        for part in range(2):
            for field in range(3):
                spans[part, field] += steps[cell(i, part, field)] / WHOLE_BIN
                steps[cell(i, part, field)] = 0.0
            blind, bridged = max(spans[part, _BLIND], 0.0), max(spans[part, _BRIDGED], 0.0)
            out[0, part, i], out[1, part, i] = sums[part, i, 0], sums[part, i, 1]
            out[2, part, i] = max(shots[part] * share[i] - blind - spans[part, _OVER], 0.0)
            out[3, part, i], out[4, part, i] = blind, bridged * width if blind else 0.0
            sums[part, i, 0] = sums[part, i, 1] = 0.0
    steps[cell(share.size, 0, 0) :] = 0.0
    return out


class Weights(Resumable):
    STATE = ("_sums", "_steps")

    def __init__(self, ticks: Ticks) -> None:
        low, high = ticks.open
        bits = (4 * math.ceil(high - low) + 3).bit_length()
        self._settings = axis_of(ticks), ticks.holdoff, ticks.least_gap, bits
        self._key_type = np.uint32 if bits <= 32 else np.int64
        self._open, self._width = open_share(ticks), ticks.width
        self._sums = np.zeros((2, ticks.bins, 2))  # Σw and Σw²
        self._steps = np.zeros(sums_size(ticks))

    def add(self, slices: Slices) -> None:
        work = np.empty((5, 2 * slices.events.size), self._key_type)
        _add(*slices, self._settings, work, self._sums, self._steps)

    def close(self, shots: Ints) -> Floats32:
        return _drain(self._sums, self._steps, shots, self._open, self._width)
