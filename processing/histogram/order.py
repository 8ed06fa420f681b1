"""From records to one channel's photons, and the syncs, in order of time.

A time here is a key: T2 ticks, or the T3 sync count and delay side by side. Records may step back
by `slack`, so only the keys below the `horizon` are complete.
"""

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Ints, Records
from processing.errors import InputError
from processing.histogram.state import Queue, Resumable
from processing.jit import kernel
from processing.records import TAG_SHIFT, Kind, Layout, Struct, read_word

DELAY_BITS = 15  # A T3 key is (sync count << DELAY_BITS) + dtime.
NEVER = 2**63 - 1
_MAX_WAITING = 2**21
_PHOTON, _SYNC = 1, 2


@kernel
def _decode(
    words: Records,
    kinds: NDArray[np.uint8],
    roles: NDArray[np.uint8],
    bits: Struct,
    slack: int,
    times: tuple[int, int, int],
    out: tuple[Ints, ...],
) -> tuple[tuple[int, int, int], tuple[int, int, int, int]]:
    """Returns `times` after the words, and the numbers of photons, syncs, strays and undefined."""
    base, latest, last_event = times
    photons, syncs, strays, clock = out
    t3, dtime_shift, dtime_mask = bits.dtime_mask != 0, bits.dtime_shift, bits.dtime_mask
    n_photons = n_syncs = n_strays = n_undefined = 0
    for i in range(words.size):
        word = int(np.int64(words[i]))
        tag = np.uint64(word >> TAG_SHIFT)
        kind, key, base = read_word(word, kinds[tag], base, bits)
        if t3:
            key = (key << DELAY_BITS) + (word >> dtime_shift & dtime_mask) * (kind == Kind.PHOTON)
        clock[i] = latest = max(latest, key)
        if kind > Kind.MARKER:
            n_undefined += kind == Kind.UNDEFINED
            last_event = latest if kind == Kind.UNDEFINED else last_event
            continue
        last_event, role = latest, roles[tag]
        if key >= latest - slack:
            # Written to both queues and kept in one, which is quicker than a branch
            photons[np.uint64(n_photons)] = syncs[np.uint64(n_syncs)] = key
            n_photons, n_syncs = n_photons + (role & _PHOTON), n_syncs + (role >> 1)
        elif role:
            strays[n_strays] = i
            n_strays += 1
    return (base, latest, last_event), (n_photons, n_syncs, n_strays, n_undefined)


class Sorter(Resumable):
    """Fills the queues `photons` and `syncs`, and knows where a recent time lies in the stream.

    A stray is a record that stepped back by more than `slack`. It is left out.
    """

    STATE = (
        *("photons", "syncs", "horizon", "records", "strays", "undefined"),
        *("_clock", "_stray_records", "_base", "_latest", "_last_event"),
    )

    def __init__(
        self, layout: Layout, channel: int, sync_tags: Ints, slack: int, shadow: int
    ) -> None:
        self._layout, self._slack, self._shadow = layout, slack, shadow
        self._roles = np.zeros(layout.kinds.size, np.uint8)
        self._roles[(layout.kinds == Kind.PHOTON) & (layout.channels == channel)] = _PHOTON
        self._roles[sync_tags] = _SYNC
        self.photons, self.syncs = Queue(), Queue()
        self.horizon = -slack
        self.records = self.strays = self.undefined = 0
        self._clock = Queue()  # The latest key as of each recent record
        self._stray_records = Queue()
        self._base = self._latest = self._last_event = 0

    def feed(self, words: Records) -> None:
        self._forget()
        queues = self.photons, self.syncs, self._stray_records, self._clock
        settled = [queue.count_below(self.horizon) for queue in queues[:2]]
        out = tuple(queue.room(words.size) for queue in queues)
        times, bits = (self._base, self._latest, self._last_event), self._layout.bits
        times, found = _decode(
            words, self._layout.kinds, self._roles, bits, self._slack, times, out
        )
        self._base, self._latest, self._last_event = times
        out[2][: found[2]] += self.records
        for queue, count in zip(queues, (*found[:3], words.size), strict=True):
            queue.grow(count)
        for queue, start in zip(queues, settled, strict=False):
            keys = queue.items[start:]
            if (keys[1:] < keys[:-1]).any():
                keys.sort(kind="stable")
        self.records += words.size
        self.strays += found[2]
        self.undefined += found[3]
        if self._base >= bits["time_limit"]:
            raise self._corrupt("the overflow records add up to months")
        self.horizon = max(self._last_event, self._latest - int(bits["grace"])) - self._slack

    @property
    def latest(self) -> int:
        """The key that the stream has reached."""
        return self.horizon + self._slack

    def finish(self) -> int:
        """No record will follow. Returns the last key."""
        latest = self.latest
        self.horizon = latest + 1
        return latest

    def first_record(self, key: int) -> int:
        """No earlier record bears on the time from a recent key on."""
        return self._record_past(key - self._shadow - 1)

    def end_record(self, key: int) -> int:
        """Neither this record nor a later one bears on the time before a recent key."""
        return min(self._record_past(key + self._slack) + 1, self.records)

    def has_stray(self, first_record: int, end_record: int) -> bool:
        strays = self._stray_records
        return bool(strays) and strays.count_below(end_record) > strays.count_below(first_record)

    def _record_past(self, key: int) -> int:
        return self.records - len(self._clock) + self._clock.count_below(min(key + 1, NEVER))

    def _forget(self) -> None:
        self._clock.pop(self._clock.count_below(self.horizon - self._shadow))
        if len(self._clock) > _MAX_WAITING:
            raise self._corrupt("time stands still over millions of records")
        if self._stray_records:
            old = self._stray_records.count_below(self.records - len(self._clock))
            self._stray_records.pop(max(old - 1, 0))

    def _corrupt(self, sign: str) -> InputError:
        return InputError(
            f"{sign} before record {self.records:,}: the records are corrupt, or of another "
            "record type"
        )
