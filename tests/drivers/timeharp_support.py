"""Running the real driver against the stand-in library."""

import time
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
import pytest

from drivers.timeharp import TimeHarpSettings, TimeHarpSource
from tests.standin.card import StandIn

# Photons whose value is their place in the feed, so that any loss or repeat shows.
NUMBERED = np.arange(2**21, dtype=np.uint32)


@pytest.fixture(name="standin")
def standin_fixture(tmp_path):
    """Makes stand-ins, and holds every test to no misuse of the library and no trigger left on."""
    made = []

    def make(records=NUMBERED, faults=(), **options):
        made.append(StandIn(tmp_path / f"card{len(made)}", records, faults, **options))
        return made[-1]

    yield make
    for card in made:
        assert card.violations == []
        assert card.trigger() == 0


@dataclass
class Segment:
    gap: object = None
    chunks: list = field(default_factory=list)

    @property
    def records(self):
        return np.concatenate([NUMBERED[:0], *(records for records, _ in self.chunks)])

    def marked(self, fault):
        return np.concatenate([np.full(len(r), fault in faults) for r, faults in self.chunks])


class Run:
    """Collects a source's chunks. `until` and `each` are given the run so far."""

    def __init__(self, card, duration_s=None, until=None, each=None, **settings):
        self.source = TimeHarpSource(TimeHarpSettings(**settings), duration_s, card.library)
        self.segments, self.count = [Segment()], 0
        self._until, self._each = until, each

    def go(self):
        deadline = time.monotonic() + 60
        with closing(self.source):
            self.info = self.source.open()
            for chunk in self.source.chunks(lambda: bool(self._until and self._until(self))):
                if chunk.gap:
                    self.segments.append(Segment(chunk.gap))
                self.segments[-1].chunks.append((chunk.records.copy(), chunk.faults))
                self.count += len(chunk.records)
                self.status = self.source.status()
                if self._each:
                    self._each(self)
                assert time.monotonic() < deadline, "the run does not end"
        return self

    @property
    def faults(self):
        return {f for segment in self.segments for _, faults in segment.chunks for f in faults}

    @property
    def gaps(self):
        return [segment.gap.reason for segment in self.segments[1:]]


def assert_all_kept(run, card):
    """Every record that entered the FIFO came out, once, in order, on its side of each gap."""
    for segment, measured in zip(run.segments, card.measured(), strict=True):
        np.testing.assert_array_equal(segment.records, measured)
