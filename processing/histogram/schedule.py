"""Which shots are taken, and where profiles and slices end. Shots are the laser's, from 0."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from processing.arrays import Ints
from processing.errors import InputError
from processing.jit import kernel
from processing.slices import Events, Slices

# Shorter slices would have no live shot in a bright cloud, and in longer ones it would move.
SLICE_SHOTS = 256
SLICE_S = 0.01  # A fast laser's slices take about this long.


@dataclass(frozen=True)
class Schedule:
    shots_per_profile: int | None
    profile_s: float | None
    cycle: int
    phase: int
    period_s: float | None

    def __post_init__(self) -> None:
        if self.shots_per_profile is not None and self.shots_per_profile < 1:
            raise InputError("a profile needs at least one shot", "shots_per_profile")
        if self.profile_s is not None and not 0 < self.profile_s < math.inf:
            raise InputError(f"a profile cannot last {self.profile_s:g} s", "profile_s")
        if self.profile_s is not None and self.shots_per_profile is not None:
            raise InputError("give a profile's time or its shots, not both", "profile_s")
        if not 1 <= self.cycle <= 2**31:
            raise InputError(f"a cycle cannot have {self.cycle:,} shots", "shot_cycle")
        if not 0 <= self.phase < self.cycle:
            raise InputError(
                f"in a cycle of {self.cycle:,} shots the phase runs from 0 to {self.cycle - 1:,}",
                "shot_phase",
            )

    @cached_property
    def slice_shots(self) -> int:
        """Of the shots taken. A power of two, so that it does not follow a measured period."""
        wanted = SLICE_S / (self.period_s * self.cycle) if self.period_s else 1
        return max(SLICE_SHOTS, 1 << max(round(math.log2(wanted)), 0))

    def taken(self, first: int, end: int) -> int:
        """How many shots are taken from `first` up to `end`."""
        return (self.next_taken(end) - self.next_taken(first)) // self.cycle

    def next_taken(self, shot: int) -> int:
        return shot + (self.phase - shot) % self.cycle

    def take(self, events: Events) -> Events:
        """Of events numbered from a shot that is taken, those of such shots, numbered in turn."""
        if self.cycle > 1:
            events = events[events["shot"] % self.cycle == 0]
            events["shot"] //= self.cycle
        return events

    def boundary_s(self, start_s: float, last_s: float, origin_s: float) -> float:
        """When a profile that starts at `start_s` ends: a multiple of `profile_s` less `origin_s`.

        If the origin has moved since the `last_s` boundary, that one must not come again.
        """
        if self.profile_s is None:
            return math.inf
        after_s = max(start_s, last_s + self.profile_s / 2) if start_s > last_s - 1e-9 else start_s
        passed = math.floor((after_s + origin_s) / self.profile_s + 1e-9)
        return (passed + 1) * self.profile_s - origin_s


def cut(events: Events, first: int, end: int, size: int) -> Slices:
    """Slices of `size` shots from `first` up to `end`. A rest of under half joins the last."""
    return Slices(events, *_cut(events, first, end, size))


@kernel
def _cut(events: Events, first: int, end: int, size: int) -> tuple[Ints, Ints, Ints]:
    shot, last = events["shot"], max((end - first + size // 2) // size - 1, 0)
    first_event, first_shot, shots = np.zeros((3, min(last + 1, shot.size) + 1), np.int64)
    k = 0
    while first_event[k] < shot.size:
        index = min((shot[first_event[k]] - first) // size, last)
        first_shot[k] = first + index * size
        shots[k] = size if index < last else end - first_shot[k]
        first_event[k + 1] = np.searchsorted(shot, first_shot[k] + shots[k])
        k += 1
    return first_event[: k + 1].copy(), first_shot[:k].copy(), shots[:k].copy()
