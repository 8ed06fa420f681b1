"""Running totals of a stream, cheap enough to keep beside the card."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from processing.arrays import Flags, Ints, Records
from processing.formats import Mode, RecordFormat
from processing.jit import kernel
from processing.records import (
    CHANNELS,
    TAG_SHIFT,
    TAGS,
    Kind,
    Struct,
    as_words,
    exact_tick_s,
    layout_of,
    read_word,
)

_MARKER_TAG = TAGS  # For markers that share their tag with overflows


@kernel
def _count(
    words: Records, kinds: Flags, bits: Struct, base: int, latest: int, by_tag: Ints
) -> tuple[int, int]:
    for i in range(words.size):
        word = int(np.int64(words[i]))
        tag = word >> TAG_SHIFT
        kind, time, base = read_word(word, kinds[np.uint64(tag)], base, bits)
        latest = max(latest, time - bits.grace if kind >= Kind.OVERFLOW else time)
        by_tag[np.uint64(tag if kind == kinds[np.uint64(tag)] else _MARKER_TAG)] += 1
    return base, latest


class Tally:
    """Counts records by kind and channel, and the time that they cover."""

    def __init__(self, format: RecordFormat) -> None:
        self._format = format
        self._layout = layout_of(format.record_type)
        self._by_tag = np.zeros(TAGS + 1, dtype=np.int64)
        self._base = 0
        self._latest = -1  # The open segment's last tick or sync count
        self._earlier = 0  # The ticks or shots of the segments before it

    def feed(self, records: Records) -> None:
        layout = self._layout
        self._base, self._latest = _count(
            as_words(records), layout.kinds, layout.bits, self._base, self._latest, self._by_tag
        )

    def restart(self) -> None:
        """Time starts afresh with the next record. The totals go on."""
        self._earlier, self._base, self._latest = self._length, 0, -1

    @property
    def records(self) -> int:
        return int(self._by_tag.sum())

    @property
    def photons(self) -> dict[int, int]:
        """By channel, for the channels that have any."""
        tags = self._layout.kinds == Kind.PHOTON
        counts = np.zeros(CHANNELS, dtype=np.int64)
        np.add.at(counts, self._layout.channels[tags], self._by_tag[:TAGS][tags])
        return {channel: count for channel, count in enumerate(counts.tolist()) if count}

    @property
    def syncs(self) -> int:
        """T2: sync records. T3: shots up to and including that of the last record."""
        return self._length if self._format.mode is Mode.T3 else self._total(Kind.SYNC)

    @property
    def markers(self) -> int:
        return self._total(Kind.MARKER) + int(self._by_tag[_MARKER_TAG])

    @property
    def undefined(self) -> int:
        """Records that mean nothing in this record type."""
        return self._total(Kind.UNDEFINED)

    @property
    def duration_s(self) -> float:
        """From time zero to the last event, summed over segments. 0 for T3 of unknown period."""
        if self._format.mode is Mode.T3:
            return self._length * (self._format.sync_period_s or 0.0)
        return float(self._length * exact_tick_s(self._format))

    def snapshot(self) -> dict[str, Any]:
        """JSON values from which `restore` carries on."""
        return {
            "by_tag": {str(tag): n for tag, n in enumerate(self._by_tag.tolist()) if n},
            "base": self._base,
            "latest": self._latest,
            "earlier": self._earlier,
        }

    @classmethod
    def restore(cls, format: RecordFormat, snapshot: Mapping[str, Any]) -> Self:
        tally = cls(format)
        for tag, count in snapshot["by_tag"].items():
            tally._by_tag[int(tag)] = count
        tally._base, tally._latest = snapshot["base"], snapshot["latest"]
        tally._earlier = snapshot["earlier"]
        return tally

    @property
    def _length(self) -> int:
        return self._earlier + max(self._latest + (self._format.mode is Mode.T3), 0)

    def _total(self, kind: Kind) -> int:
        return int(self._by_tag[:TAGS][self._layout.kinds == kind].sum())
