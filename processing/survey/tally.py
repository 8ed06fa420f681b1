"""Running totals of a stream, cheap enough to keep beside the card."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from itertools import compress
from typing import Any, Self

import numpy as np

from processing.arrays import Bytes, Floats, Ints, Records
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
_SHORTEST_PAUSE_S = 0.25
_PAUSE_PERIODS = 50
_MOST_PAUSES = 200


@dataclass(frozen=True)
class Pause:
    """A stretch of a T2 recording without syncs. Times count from the start of its segment."""

    record: int  # The sync that ended it, or else the last record of its segment
    began_s: float
    ended_s: float


@kernel
def _count(
    words: Records, kinds: Bytes, bits: Struct, clock: Ints, longest: int, by_tag: Ints
) -> tuple[int, int]:
    """Count up to the first sync that ends an interval over `longest`: the words, and its length.

    `clock` holds the time base, the latest time and the time of the latest sync.
    """
    base, latest, last_sync = clock[0], clock[1], clock[2]
    taken, interval = words.size, 0
    for i in range(words.size):
        word = int(np.int64(words[i]))
        tag = word >> TAG_SHIFT
        kind, time, base = read_word(word, kinds[np.uint64(tag)], base, bits)
        latest = max(latest, time - bits.grace if kind >= Kind.OVERFLOW else time)
        by_tag[np.uint64(tag if kind == kinds[np.uint64(tag)] else _MARKER_TAG)] += 1
        since = (time - last_sync) * (kind == Kind.SYNC)
        last_sync += since
        if since > longest:
            taken, interval = i + 1, since
            break
    clock[0], clock[1], clock[2] = base, latest, last_sync
    return taken, interval


class Tally:
    """Counts records by kind and channel, the time that they cover, and the laser's pauses."""

    def __init__(self, format: RecordFormat) -> None:
        self._format = format
        self._layout = layout_of(format.record_type)
        self._by_tag = np.zeros(TAGS + 1, dtype=np.int64)
        self._base = self._last_sync = 0
        self._latest = -1  # The open segment's last tick or sync count
        self._earlier = 0  # The ticks or shots of the segments before it
        self._tick_s = float(exact_tick_s(format))
        self._silences: list[Pause] = []  # The latest; for a slow laser, every period is one.
        self._silent_s, self._silent = 0.0, 0  # Of them all

    def feed(self, records: Records) -> None:
        layout, words = self._layout, as_words(records)
        clock = np.array([self._base, self._latest, self._last_sync])
        longest = int(_SHORTEST_PAUSE_S / self._tick_s)
        while words.size:
            taken, interval = _count(words, layout.kinds, layout.bits, clock, longest, self._by_tag)
            self._base, self._latest, self._last_sync = clock.tolist()
            words = words[taken:]
            if interval:
                self._note(
                    self._silence(self.records - 1, self._last_sync - interval, self._last_sync)
                )

    def restart(self) -> None:
        """Time starts afresh with the next record. The totals go on."""
        for silence in self._open_silence():
            self._note(silence)
        self._earlier, self._base, self._latest, self._last_sync = self._length, 0, -1, 0

    @property
    def pauses(self) -> list[Pause]:
        """The latest, one that has not ended included. None where there never was a sync."""
        if not (syncs := self._total(Kind.SYNC)):
            return []
        lasting = self._open_silence()
        silences = [*self._silences, *lasting]
        # The mean period of a fast laser's firing time, or the typical period of a slow one
        if syncs > 2 * self._silent:
            period_s = (self.duration_s - self._silent_s - _lengths(lasting).sum()) / syncs
        else:
            period_s = float(np.median(_lengths(silences)))
        long = _lengths(silences) > _PAUSE_PERIODS * period_s
        return list(compress(silences, long))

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
            "last_sync": self._last_sync,
            "silences": [astuple(each) for each in self._silences],
            "silent": [self._silent_s, self._silent],
        }

    @classmethod
    def restore(cls, format: RecordFormat, snapshot: Mapping[str, Any]) -> Self:
        tally = cls(format)
        for tag, count in snapshot["by_tag"].items():
            tally._by_tag[int(tag)] = count
        tally._base, tally._latest = snapshot["base"], snapshot["latest"]
        tally._earlier = snapshot["earlier"]
        tally._last_sync = snapshot.get("last_sync", max(tally._latest, 0))
        tally._silences = [Pause(*each) for each in snapshot.get("silences", ())]
        tally._silent_s, tally._silent = snapshot.get("silent", (0.0, 0))
        return tally

    @property
    def _length(self) -> int:
        return self._earlier + max(self._latest + (self._format.mode is Mode.T3), 0)

    def _total(self, kind: Kind) -> int:
        return int(self._by_tag[:TAGS][self._layout.kinds == kind].sum())

    def _silence(self, record: int, began: int, ended: int) -> Pause:
        return Pause(record, began * self._tick_s, ended * self._tick_s)

    def _open_silence(self) -> list[Pause]:
        silence = self._silence(self.records - 1, self._last_sync, self._latest)
        long = silence.ended_s - silence.began_s > _SHORTEST_PAUSE_S
        return [silence] if long and self._format.mode is Mode.T2 else []

    def _note(self, silence: Pause) -> None:
        self._silences = [*self._silences[1 - _MOST_PAUSES :], silence]
        self._silent_s += silence.ended_s - silence.began_s
        self._silent += 1


def _lengths(pauses: list[Pause]) -> Floats:
    return np.array([pause.ended_s - pause.began_s for pause in pauses])
