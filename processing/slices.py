"""What the stages of a histogrammer are given: a few hundred shots at a time, event by event.

Every time here is a float in ticks, and a detection tagged k came at k + ½.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Ints
from processing.jit import kernel_with

DETECTION = 0
SHADOW = 1  # Blinds without counting: the last detection before the shot, at a delay below 0
END = 2  # The shot ends here, early. A fixed period's end is in `Ticks.gate_end`.

# `shot` counts the shots taken, from the profile's first. `gap` is the time since the detection
# before, in whatever shot, and infinite if there was none.
EVENT = np.dtype([("shot", "i8"), ("delay", "f8"), ("gap", "f8"), ("kind", "i8")], align=True)
Events = NDArray[np.void]


class Ticks(NamedTuple):
    """An analysis's settings. Delays count from tick 0 of the records, which is the T3 offset."""

    start: float  # Of the first bin
    width: float
    bins: int
    deadtime: float
    holdoff: float
    least_gap: float  # The hold-off keeps a detection whose gap is longer than this.
    gate_start: float  # Outside the gate the detector is off, or the shot is over.
    gate_end: float

    @property
    def open(self) -> tuple[float, float]:
        """The part of the window that lies within the gate."""
        end = self.start + self.bins * self.width
        return min(max(self.start, self.gate_start), end), max(min(end, self.gate_end), self.start)


class Slices(NamedTuple):
    """Successive slices of one profile. Those without an event are left out.

    Each shot stands alone: all that blinds it is among its own events, inside the window or not.
    How many slices come at once depends on the chunks, so a stage must add them up one by one.
    """

    events: Events  # By shot, then by delay
    first_event: Ints  # Slice k has the events from first_event[k] up to first_event[k + 1].
    first_shot: Ints  # (slices,)
    shots: Ints  # (slices,)


@kernel_with(inline="always")
def put(events: Events, count: int, shot: int, delay: float, gap: float, kind: int) -> int:
    """Write an event after the first `count`, and return the new count."""
    event = events[np.uint64(count)]
    event["shot"], event["delay"], event["gap"], event["kind"] = shot, delay, gap, kind
    return count + 1


@kernel_with(inline="always")
def blind_until(events: Events, i: int, blind: float) -> float:
    """An event blinds the detector for `blind`, or until the next event of its shot takes over."""
    event = events[np.uint64(i)]
    if event["kind"] == END:
        return np.inf
    until: float = event["delay"] + blind
    following = events[np.uint64(min(i + 1, events.size - 1))]
    takes_over = (i + 1 < events.size) & (following["shot"] == event["shot"])
    return min(until, following["delay"] if takes_over else np.inf)
