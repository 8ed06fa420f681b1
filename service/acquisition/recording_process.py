"""What runs in the recorder's process: read the source, write the raw file, nothing else."""

import os
import signal
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Any, Protocol

from filelock import FileLock

from drivers.recordings import PtuWriter, StopReason
from drivers.source import Source, SourceBusyError, SourceError, SourceInfo
from drivers.timeharp import TimeHarpSource
from processing.errors import InputError
from service.acquisition.clock_reader import ClockReader
from service.errors import NO_SPACE, DiskFullError
from service.folder import require_space

GO = "go"
DRAIN_LIMIT_S = 20.0  # A source that takes longer to stop has hung.
_STATUS_INTERVAL_S = 0.25
_DISK_INTERVAL_S = 0.05


class Ending(StrEnum):
    """Why an acquisition ended."""

    COMPLETED = "completed"
    STOPPED = "stopped"
    SHUTDOWN = "shutdown"
    DISK_FULL = "disk_full"
    ERROR = "error"
    KILLED = "killed"


@dataclass(frozen=True)
class Ended:
    reason: Ending
    error: str | None = None


@dataclass(frozen=True)
class Job:
    make_source: Callable[[], Source]
    path: Path
    min_free_bytes: int
    request: Mapping[str, Any]  # As JSON, for the raw file's header

    @property
    def kind(self) -> str:
        return str(self.request["source"]["kind"])


class Pipe(Protocol):
    """One end of a `multiprocessing.Pipe`, whose class differs by platform."""

    def send(self, message: Any, /) -> None: ...

    def recv(self) -> Any: ...

    def poll(self, timeout: float | None = ..., /) -> bool: ...

    def close(self) -> None: ...


def writer_lock(path: Path) -> FileLock:
    """Held by a raw file's recorder, so that nobody repairs a file that is still being written."""
    return FileLock(f"{path}.lock")


def record(job: Job, commands: Pipe, reports: Pipe) -> None:
    """Report the open source's `SourceInfo`, await `GO`, and record until an `Ending` arrives.

    Further reports are the `SourceInfo` again once the file exists, the source's status now and
    then, and at last `Ended`. If the source does not open, the only report is the exception.
    A card's trigger output stays off until `GO`.
    """
    link = _Link(commands, reports)
    if job.kind == "timeharp" and hasattr(os, "nice"):
        with suppress(PermissionError):  # Where it is allowed, the card's FIFO comes first.
            os.nice(-10)
    source = job.make_source()
    try:
        info = source.prepare() if isinstance(source, TimeHarpSource) else source.open()
    except Exception as error:
        with suppress(SourceError):
            source.close()
        link.send(_portable(error))
        return
    link.send(info)
    with ExitStack() as held:
        try:
            if link.await_go():  # The acquisition has its row, by which a stale lock is found.
                held.enter_context(writer_lock(job.path))
                info = source.open() if isinstance(source, TimeHarpSource) else info
                ended = _write(source, info, job, link)
            else:
                ended = link.ended or Ended(Ending.STOPPED)
        except Exception as error:
            ended = _explain(error)
        try:
            source.close()
        except SourceError as error:
            ended = Ended(Ending.ERROR, "; ".join(filter(None, [ended.error, str(error)])))
    link.send(ended)


def _write(source: Source, info: SourceInfo, job: Job, link: "_Link") -> Ended:
    started_at = datetime.now(UTC)
    info = replace(info, started_at=started_at)
    writer = PtuWriter(job.path, info, merge_flicker=job.kind != "replay", request=job.request)
    clock, reading = ClockReader(), None
    link.send(info)
    status_due = disk_due = time.monotonic()
    reason = StopReason.ERROR
    try:
        for chunk in source.chunks(lambda: link.ended is not None):
            writer.write(replace(chunk, clock=reading) if reading else chunk)
            if job.kind == "timeharp":  # The reading goes with the next chunk.
                passed_s = (datetime.now(UTC) - started_at).total_seconds()
                reading = clock.after(chunk.records.size, passed_s)
            now = time.monotonic()
            if now >= status_due:
                link.status, status_due = source.status(), now + _STATUS_INTERVAL_S
            if now >= disk_due:
                disk_due = now + _DISK_INTERVAL_S
                try:
                    require_space(job.path.parent, job.min_free_bytes)
                except DiskFullError as error:
                    link.end(_explain(error))
        reason = StopReason.MANUAL if link.ended else StopReason.TIME_OVER
        return link.ended or Ended(Ending.COMPLETED)
    finally:
        writer.close(reason)
        link.send(dict(source.status()))


def _explain(error: Exception) -> Ended:
    if isinstance(error, DiskFullError):
        return Ended(Ending.DISK_FULL, str(error))
    if isinstance(error, OSError) and error.errno in NO_SPACE:
        return Ended(Ending.DISK_FULL, "the disk is full")
    if isinstance(error, OSError):
        return Ended(Ending.ERROR, f"the raw file cannot be written: {error.strerror}")
    return Ended(Ending.ERROR, str(_portable(error)))


def _portable(error: Exception) -> Exception:
    """The same error as a class that is sure to unpickle."""
    if isinstance(error, InputError):
        return InputError(str(error), error.field)
    if isinstance(error, SourceBusyError):
        return SourceBusyError(str(error))
    return SourceError(str(error) if isinstance(error, SourceError) else repr(error))


class _Link:
    """Talks to the service from threads, so that a stalled service cannot stall the reading."""

    def __init__(self, commands: Pipe, reports: Pipe) -> None:
        self.ended: Ended | None = None
        self.status: Mapping[str, Any] | None = None
        self._commands = commands
        self._reports = reports
        self._sending = threading.Lock()
        self._answered = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self.end(Ended(Ending.SHUTDOWN)))
        for job in (self._listen, self._report_status):
            threading.Thread(target=job, daemon=True).start()

    def end(self, ended: Ended) -> None:
        self.ended = self.ended or ended

    def await_go(self) -> bool:
        self._answered.wait()
        return self.ended is None

    def send(self, report: object) -> None:
        with self._sending, suppress(OSError):
            self.status = None  # It is older than this report.
            self._reports.send(report)

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                if (command := self._commands.recv()) != GO:
                    self.end(Ended(Ending(command)))
                self._answered.set()
        # The service has died. Drain and close, but do not outlive it for long.
        self.end(Ended(Ending.KILLED))
        self._answered.set()
        time.sleep(DRAIN_LIMIT_S)
        os._exit(1)

    def _report_status(self) -> None:
        while True:
            time.sleep(_STATUS_INTERVAL_S)
            if (status := self.status) is not None:
                self.send(dict(status))
