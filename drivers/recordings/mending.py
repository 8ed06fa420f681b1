"""What a table of time tags needs on its way to being chunks: strays out, and losses marked."""

from collections.abc import Iterable, Iterator

import numpy as np

from drivers.source import Chunk, Fault
from processing.arrays import Records

_TIME_MASK = (1 << 25) - 1
_WRAP_TAG = 127  # The top seven bits of a wrap record, whose time field is a count
_LOST = frozenset({Fault.EVENTS_DROPPED})


class Strays:
    """Drops the rows of time 0 that are no events, such as the unused end of a script's buffer.

    An event at time 0 can only follow a wrap, or another such event. Even there, a row of nothing
    but zeros is a stray if the file has shown one: one photon in 33 million is tagged 0.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._last: int | None = None  # The last record kept

    def drop(self, records: Records) -> Records:
        keep = np.ones(len(records), np.bool_)
        for i in np.flatnonzero((records & _TIME_MASK == 0) & (records >> 25 != _WRAP_TAG)):
            if i and keep[i - 1]:
                self._last = int(records[i - 1])
            keep[i] = self._is_event(int(records[i]))
            self.dropped += not keep[i]
        kept = records if keep.all() else records[keep]
        if len(kept):
            self._last = int(kept[-1])
        return kept

    def _is_event(self, record: int) -> bool:
        if self._last is None:
            return record != 0
        in_order = self._last >> 25 == _WRAP_TAG or self._last & _TIME_MASK == 0
        return in_order and record != self._last and not (record == 0 and self.dropped)


def mark_losses(pieces: Iterable[Records | None]) -> Iterator[Chunk]:
    """None stands for a row that was left out. The records on both sides of it carry the fault.

    So each piece's last record is held back until what follows it is known.
    """
    held, after_loss = Chunk(np.empty(0, np.uint32)), False
    for records in pieces:
        if records is None:
            held, after_loss = Chunk(held.records, _LOST), True
            continue
        if after_loss and len(records):
            yield held
            held, records, after_loss = Chunk(records[:1].copy(), _LOST), records[1:], False
        if len(records):
            yield held
            yield Chunk(records[:-1])
            held = Chunk(records[-1:].copy())
    yield held
