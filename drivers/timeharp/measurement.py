"""The read loop: one measurement, from StartMeas until its last record is out."""

import ctypes
import time
from collections.abc import Callable, Generator, Iterator

import numpy as np

from drivers.source import Chunk, Fault, SourceError
from drivers.timeharp.constants import READ_RECORDS, Flag, describe_flags
from drivers.timeharp.handle import Handle
from drivers.timeharp.library import CallError

_ALIGNMENT = 4096  # bytes
_PASS_S = 0.005  # The pace of short reads.
_CONVINCING_READS = 6  # One short or empty read does not show that the FIFO is empty.
_FIFO_BOUND = 2**24  # records: twice the depth that the FIFO is believed to have
_IN_TRANSIT = 256  # records: two of the card's transfer blocks
_FAILED_READS = 3

_BROKEN = Flag.SYSERROR | Flag.SOFTERROR


class Backlog:
    """Tells when all that the card held at one moment has been read. It has no fill gauge."""

    def __init__(self, margin: int = 0) -> None:
        self._left = _FIFO_BOUND
        self._margin = margin
        self._short_reads = 0

    def note(self, count: int, short: bool) -> None:
        self._left -= count
        self._short_reads += short
        if self._short_reads >= _CONVINCING_READS:
            self._left = min(self._left, self._margin)

    @property
    def cleared(self) -> bool:
        return self._left <= 0


class Measurement:
    """Reads until the timer ends, `stop()` is true, or a fault calls for a fresh start.

    A flag speaks of the newest events, which wait behind the whole FIFO. So dropped events
    mark the chunks until that backlog is out. After an overrun, a failed read or a lost sync
    the clock in the records is wrong, and these mark every chunk that follows.
    """

    def __init__(self, card: Handle, duration_ms: int, patience_s: float) -> None:
        self.flags = Flag(0)  # All that were seen.
        self.restart_reason: str | None = None
        self.timer_ended = False
        self.elapsed_ms = 0.0
        self.clean_s = 0.0  # The time before the first flag.
        self.read_error: CallError | None = None
        self._card, self._duration_ms, self._patience_s = card, duration_ms, patience_s
        spare = np.empty(READ_RECORDS + _ALIGNMENT // 4, np.uint32)
        self._buffer = spare[-spare.ctypes.data % _ALIGNMENT // 4 :][:READ_RECORDS]
        self._pointer = self._buffer.ctypes.data_as(ctypes.POINTER(ctypes.c_uint))
        self._largest_read = 1024
        self._short = False
        self._read_at = self._started = 0.0
        self._failed_reads = 0
        self._stopped = False
        self._lasting: set[Fault] = set()
        self._dropped: Backlog | None = None
        self._dropped_since: float | None = None
        self._sync_lost_since: float | None = None

    def start(self) -> None:
        self._card.start(self._duration_ms)
        self._started = time.monotonic()

    def chunks(self, stop: Callable[[], bool]) -> Iterator[Chunk]:
        while not (self.timer_ended or self.restart_reason or self.flags & _BROKEN or stop()):
            count = yield from self._pass()
            self.timer_ended = count == 0 and bool(self._card.call("CTCStatus"))
            self._consider_restart()
        # The FIFO may be unreadable after StopMeas, so take out first what it holds.
        if self.timer_ended:
            yield from self._drain()
        else:
            backlog = Backlog()
            while not backlog.cleared:
                backlog.note((yield from self._pass()), self._short)
        self._card.stop()
        self._stopped = True
        if not self.timer_ended:
            yield from self._drain()
        self.elapsed_ms = self._card.call("GetElapsedMeasTime")
        if broken := self.flags & _BROKEN:
            raise SourceError("; ".join(describe_flags(broken)) + self._card.debug_info())

    def _drain(self) -> Iterator[Chunk]:
        empty_reads = records = 0
        while empty_reads < _CONVINCING_READS:
            count = yield from self._pass()
            empty_reads = 0 if count else empty_reads + 1
            records += count
            if records > 4 * _FIFO_BOUND:
                raise SourceError("the card goes on sending records after the measurement's end")

    def _pass(self) -> Generator[Chunk, None, int]:
        if self._short:
            time.sleep(max(0.0, self._read_at + _PASS_S - time.monotonic()))
        # Before the read, since a read may take down a flag that does not latch; and after it,
        # for what happened meanwhile.
        self._poll_flags()
        self._read_at = time.monotonic()
        count = self._read()
        records = self._buffer[:count]
        try:
            self._poll_flags()
        except CallError:
            yield Chunk(records, frozenset({*self._lasting, Fault.EVENTS_DROPPED}))
            raise
        # The library may cap its reads below the size asked for, so judge by the largest so far.
        self._short = count < self._largest_read
        self._largest_read = max(self._largest_read, count)
        faults = self._lasting | ({Fault.EVENTS_DROPPED} if self._dropped else set())
        if self._dropped:
            self._dropped.note(count, self._short)
            self._dropped = None if self._dropped.cleared else self._dropped
        yield Chunk(records, frozenset(faults))
        return count

    def _read(self) -> int:
        try:
            count: int = self._card.call("ReadFiFo", self._pointer, READ_RECORDS)
        except CallError as error:
            if self._stopped:
                return 0
            # A signal can cut a transfer short, and the records in it may be gone.
            self._failed_reads += 1
            if self._failed_reads >= _FAILED_READS:
                raise
            self.read_error = error
            self._lasting.add(Fault.EVENTS_DROPPED)
            self.restart_reason = self.restart_reason or "read_error"
            return 0
        self._failed_reads = 0
        return count

    def _poll_flags(self) -> None:
        bits, now = self._card.call("GetFlags"), time.monotonic()
        if not (self.flags or self.read_error):
            self.clean_s = now - self._started
        if not bits:
            self._dropped_since = None
            return
        flags = Flag(bits & sum(Flag))
        self.flags |= flags
        if flags & Flag.EVTS_DROPPED:
            self._dropped = Backlog(_IN_TRANSIT)
            self._dropped_since = self._dropped_since or now
        else:
            self._dropped_since = None
        if flags & Flag.SYNC_LOST:
            self._lasting.add(Fault.SYNC_LOST)
            self._sync_lost_since = self._sync_lost_since or now
        if flags & Flag.FIFOFULL:
            self._lasting.add(Fault.FIFO_OVERRUN)
            self.restart_reason = Fault.FIFO_OVERRUN.value
        if flags & _BROKEN:
            self._lasting.add(Fault.EVENTS_DROPPED)

    def _consider_restart(self) -> None:
        if self.restart_reason or self.timer_ended:
            return
        overdue = time.monotonic() - self._patience_s
        # A flag that stays up may have latched, and would then mark the rest of the run.
        if self._dropped_since and self._dropped_since < overdue:
            self.restart_reason = Fault.EVENTS_DROPPED.value
        # T3 time stands still without a sync. Once that is back, a gap sets the clock right.
        lost_since = self._sync_lost_since
        if lost_since and lost_since < overdue and self._card.call("GetSyncRate") > 0:
            self.restart_reason = Fault.SYNC_LOST.value
