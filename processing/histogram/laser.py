"""What the two ways of numbering shots have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from processing.arrays import Ints
from processing.histogram.order import Sorter
from processing.histogram.state import Resumable
from processing.slices import Events

MOST_EVENTS = 2**20  # In a slice. It bounds the memory for a slow laser under a bright sky.


class Laser(Resumable, ABC):
    """Knows when the shots were fired, as far as the records have come. They count from 0."""

    most_photons: int  # That make no more than `MOST_EVENTS`
    shots = 0  # How many are over
    stopped = False  # No shot follows the last of those: a pause, or the end of the records
    stop_key = 0  # When that became known
    stop_s = 0.0  # When the last shot ended

    # What was not as it should be
    late_photons = doubled_syncs = long_intervals = longest_interval = pauses = 0

    @abstractmethod
    def follow(self, sorter: Sorter) -> bool:
        """Catch up with the horizon, or with a stop before it. Returns whether a shot has begun."""

    @abstractmethod
    def finish(self, last_key: int, silence_tells: Callable[[float], bool]) -> None:
        """Stop with the shot in which the records end.

        Nothing in a stream says when it stopped, and to cut the last shot at its last record
        would keep its live time only when a photon came. So it counts whole, unless
        `silence_tells` that the recording ended at the delay of `last_key`.
        """

    def resume(self) -> None:
        """Wait for the first shot after a pause."""
        self.stopped = False

    @abstractmethod
    def first_key(self, shot: int) -> int: ...

    @abstractmethod
    def shot_at(self, key: int) -> int: ...

    @abstractmethod
    def time_s(self, shot: int) -> float: ...

    @abstractmethod
    def shot_from(self, time_s: float) -> int:
        """The first shot at this time or after it; more than `shots` if that is yet to come."""

    @abstractmethod
    def events(self, photons: Ints, before: int, first: int, end: int, zero: int) -> Events:
        """The events of the shots from `first` up to `end`, numbered from the shot `zero`.

        `photons` are the keys within those shots, and `before` the last before them, or −1.
        """

    @abstractmethod
    def release(self, end: int) -> int:
        """The shots of the latest `events`, up to `end`, are done. Returns their doubled syncs."""
