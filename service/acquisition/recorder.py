"""The service's handle on a recorder process."""

import multiprocessing
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from drivers.source import SourceError, SourceInfo
from service.acquisition.recording_process import DRAIN_LIMIT_S, GO, Ended, Ending, Job, record

_START_LIMIT_S = 180.0  # A first run may have to compile.


class Recorder:
    def __init__(self, job: Job) -> None:
        self.info: SourceInfo | None = None
        self.status: Mapping[str, Any] = {}
        self.ended: Ended | None = None
        context = multiprocessing.get_context("spawn")
        their_commands, self._commands = context.Pipe(duplex=False)
        self._reports, their_reports = context.Pipe(duplex=False)
        self._process = context.Process(
            target=record, args=(job, their_commands, their_reports), name="recorder", daemon=True
        )
        self._process.start()
        their_commands.close()
        their_reports.close()
        self._sending = threading.Lock()
        self._kill_at = float("inf")

    def await_open(self) -> SourceInfo:
        """Raises what opening the source raised."""
        return self._await_info()

    def go(self) -> SourceInfo | None:
        """Begin recording. Returns once the raw file exists, or None if the recorder has ended."""
        self._send(GO)
        with suppress(SourceError):
            self.info = self._await_info()
            return self.info
        return None

    def stop(self, reason: Ending) -> None:
        self._kill_at = min(self._kill_at, time.monotonic() + DRAIN_LIMIT_S)
        self._send(reason.value)

    def listen(self, seconds: float) -> None:
        """Take reports for this long, or until the recorder has ended."""
        deadline = time.monotonic() + seconds
        while self.ended is None and (left_s := deadline - time.monotonic()) > 0:
            self._receive(left_s)
        if self.ended is None and time.monotonic() > self._kill_at:
            self._process.kill()

    def close(self) -> None:
        """Stop if need be, and wait for the process to go."""
        self.stop(Ending.STOPPED)
        while self.ended is None:
            self.listen(1.0)
        self._process.join(DRAIN_LIMIT_S)
        self._process.kill()
        with self._sending:
            self._commands.close()
        self._reports.close()

    def _await_info(self) -> SourceInfo:
        report = self._receive(_START_LIMIT_S)
        if isinstance(report, SourceInfo):
            return report
        if isinstance(report, Exception):
            self.ended = Ended(Ending.ERROR, str(report))
            raise report
        self._process.kill()
        raise SourceError((self.ended and self.ended.error) or "the source did not answer")

    def _receive(self, seconds: float) -> object:
        try:
            report = self._reports.recv() if self._reports.poll(seconds) else None
        except (EOFError, OSError):
            self._process.join(DRAIN_LIMIT_S)
            error = f"the recorder process died with exit code {self._process.exitcode}"
            report = Ended(Ending.KILLED, error)
        if isinstance(report, Ended):
            self.ended = report
        elif isinstance(report, dict):
            self.status = report
        return report

    def _send(self, command: str) -> None:
        with self._sending, suppress(OSError):
            self._commands.send(command)
