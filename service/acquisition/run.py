"""Watching one running acquisition, and keeping its row up to date."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from drivers.recordings import open_recording
from processing.errors import InputError
from service.acquisition.closing import final_columns
from service.acquisition.ledger import Ledger
from service.acquisition.recorder import Recorder
from service.acquisition.recording_process import DRAIN_LIMIT_S, Ended, Ending
from service.acquisition.request import RunRequest
from service.acquisition.trigger import TriggerGuard
from service.store import AcquisitionRow, Store, StoreUnavailableError

log = logging.getLogger(__name__)

_UPDATE_S = 0.5


class Run(threading.Thread):
    """Nothing here can stop the recording: without a database it only skips updates."""

    def __init__(
        self,
        request: RunRequest,
        acquisition: AcquisitionRow,
        recorder: Recorder,
        path: Path,
        store: Store,
        trigger: TriggerGuard,
        on_end: Callable[["Run"], None],
    ) -> None:
        super().__init__(name=f"acquisition-{acquisition.id}", daemon=True)
        self.request = request
        self.acquisition = acquisition
        self.recorder = recorder
        self.finished = threading.Event()  # The file is whole and the row is final.
        self.stop_reason: Ending | None = None
        self.began = False
        self.ended_at: datetime | None = None  # Known before the row is final
        self.store_error: str | None = None  # What keeps the row from being final
        self._path = path
        self._store = store
        self._trigger = trigger
        self._on_end = on_end
        self._ledger: Ledger | None = None

    def begin(self) -> None:
        """Let the source go. Analyses wait for `started_at`, which says that there is a file."""
        if info := self.recorder.go():
            self.began = True
            self.acquisition = replace(self.acquisition, started_at=info.started_at)
            columns = {
                "started_at": info.started_at,
                "settings": dict(info.settings),
                "resolution_s": info.format.tick_s,
            }
            with suppress(StoreUnavailableError):
                self._store.acquisitions.update(self.acquisition.id, columns)
        self.start()
        if not self.began:
            self.finished.wait(DRAIN_LIMIT_S)

    def stop(self, reason: Ending) -> None:
        self.stop_reason = reason
        self.recorder.stop(reason)

    def run(self) -> None:
        try:
            while (ended := self.recorder.ended) is None:
                self.recorder.listen(_UPDATE_S)
                self._update()
            self.recorder.close()
            self._finish(ended)
        finally:
            self._on_end(self)
            self.finished.set()

    def _update(self) -> None:
        if self.recorder.ended is not None:
            return
        try:
            self._ledger = self._ledger or Ledger(open_recording(self._path, growing=True))
            self._ledger.catch_up(2 * _UPDATE_S)
            columns = self._ledger.columns(self._warnings(), final=False)
            self._store.acquisitions.update(self.acquisition.id, columns)
        except StoreUnavailableError:
            pass
        except (InputError, FileNotFoundError) as error:
            log.error("acquisition %d has lost its raw file: %s", self.acquisition.id, error)
            self.stop(Ending.ERROR)
        except Exception:
            log.exception("acquisition %d could not be counted", self.acquisition.id)

    def _finish(self, ended: Ended) -> None:
        columns = final_columns(
            self.acquisition, self._path, ended, self._warnings(), self._trigger, self._ledger
        )
        self.ended_at = columns["ended_at"]
        while True:
            try:
                self._store.acquisitions.close(self.acquisition.id, columns)
                return
            except StoreUnavailableError as error:
                self.store_error = str(error)
            if self.stop_reason is Ending.SHUTDOWN:
                return  # The next start finds it running, and closes it.
            self.finished.wait(_UPDATE_S)

    def _warnings(self) -> list[str]:
        return list(self.recorder.status.get("warnings", ()))
