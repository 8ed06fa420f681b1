"""What the stages of a histogrammer are given: a few hundred shots at a time, event by event.

Every time here is a float in ticks, and a detection tagged k came at k + ½.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Ints
from processing.jit import kernel_with

DETECTION = 0
SHADOW = 1  # The last detection before the shot, at a delay below 0, if it still blinds it
END = 2  # The next shot came here. T2 syncs only: a fixed period is in `Ticks.gate`.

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
def blind_until(events: Events, i: int, blind: float) -> float:
    """An event blinds the detector for `blind`, or until the next event of its shot takes over."""
    event = events[i]
    if event["kind"] == END:
        return np.inf
    until: float = event["delay"] + blind
    if i + 1 < events.size and events[i + 1]["shot"] == event["shot"]:
        until = min(until, events[i + 1]["delay"])
    return until
