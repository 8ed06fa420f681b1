"""The protocol that every source of records follows."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any, Protocol

from processing.arrays import Records
from processing.formats import RecordFormat


class Fault(StrEnum):
    """Ways in which a source loses events."""

    FIFO_OVERRUN = "fifo_overrun"
    EVENTS_DROPPED = "events_dropped"
    SYNC_LOST = "sync_lost"


@dataclass(frozen=True)
class Gap:
    """The source stopped and started again, so time tags and sync counts start afresh."""

    reason: str  # `time_limit`, `read_error`, or the `Fault` that forced the restart
    resumed_at: datetime


@dataclass(frozen=True)
class ClockReading:
    """The computer's clock when the records up to here had been read."""

    passed_s: float  # Since the recording's start
    after_silence: bool = False  # The last of them ended a stretch without any.


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive records, perhaps none. They are valid until the next chunk is asked for."""

    records: Records
    faults: frozenset[Fault] = frozenset()  # Events may be missing among these records.
    gap: Gap | None = None  # Lies just before these records.
    clock: ClockReading | None = None  # Taken before these records, and before any gap.


@dataclass(frozen=True)
class SourceInfo:
    """What is known of a source's records before the first one."""

    format: RecordFormat
    started_at: datetime | None = None  # UTC; None where a file does not say
    settings: Mapping[str, Any] = field(default_factory=dict)  # JSON values, kept with the run
    input_deadtime_s: Mapping[int, float] = field(default_factory=dict)  # The card's, by channel
    lasted_s: float | None = field(default=None, compare=False)  # As a finished file's header says


class SourceError(RuntimeError):
    """A source cannot start or go on. The message says why, and what to do."""


class SourceBusyError(SourceError):
    """Another program holds the card."""


class Source(Protocol):
    """Used once: `open`, `chunks`, `close`."""

    def open(self) -> SourceInfo:
        """Get ready, so that `chunks` starts at once."""

    def chunks(self, stop: Callable[[], bool]) -> Iterator[Chunk]:
        """Yield records until the end, or until `stop()` and all that was measured is out.

        While nothing arrives, an empty chunk comes at least every tenth of a second.
        """

    def status(self) -> Mapping[str, Any]:
        """JSON values about the running source, asked for between chunks. `warnings` lists text."""

    def close(self) -> None:
        """Release the source. Safe after any failure, and safe twice."""
