"""Deleting acquisitions, on request and by the retention limits."""

import logging
import threading
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from processing.errors import InputError
from service.acquisition.runs import Runs
from service.errors import ConflictError
from service.folder import DataFolder
from service.pipeline.analyses import Analyses
from service.settings import Settings
from service.store import Store, StoreUnavailableError

log = logging.getLogger(__name__)

_ROUND_S = 2.0


class Housekeeper(threading.Thread):
    def __init__(
        self, settings: Settings, store: Store, folder: DataFolder, runs: Runs, analyses: Analyses
    ) -> None:
        super().__init__(name="housekeeper", daemon=True)
        self._settings = settings
        self._store = store
        self._folder = folder
        self._runs = runs
        self._analyses = analyses
        self._closing = threading.Event()

    def delete(self, acquisition_id: int) -> None:
        acquisition = self._store.acquisitions.get(acquisition_id)
        if self._runs.is_recording(acquisition_id):
            raise ConflictError(f"acquisition {acquisition_id} is running: stop it first")
        if self._runs.is_replayed(acquisition_id):
            raise ConflictError(f"acquisition {acquisition_id} is being replayed: stop that first")
        self._store.acquisitions.delete(acquisition_id)
        self._analyses.follow_running()
        try:
            self._folder.remove_raw(acquisition.raw_name)
        except PermissionError:
            log.info("a reader still holds %s, which is removed later", acquisition.raw_name)

    def close(self) -> None:
        self._closing.set()
        if self.is_alive():
            self.join(10)

    def run(self) -> None:
        chores: list[Callable[[], None]] = [
            self._store.database.claim,
            self._analyses.follow_running,
            self._retain,
            self._purge,
        ]
        while not self._closing.wait(_ROUND_S):
            for chore in chores:
                try:
                    chore()
                except StoreUnavailableError:
                    break
                except Exception as error:
                    log.warning("%s", error, exc_info=not isinstance(error, InputError | OSError))

    def _retain(self) -> None:
        """Delete the oldest finished acquisitions until both limits hold."""
        days, most_bytes = self._settings.retention_days, self._settings.retention_bytes
        if days is None and most_bytes is None:
            return
        sizes = self._store.acquisitions.sizes()
        in_use = {analysis.acquisition_id for analysis in self._store.analyses.running()}
        total = sum(size for _, _, size in sizes)
        for acquisition_id, ended_at, size in sizes:
            if (
                ended_at is None
                or acquisition_id in in_use
                or self._runs.is_replayed(acquisition_id)
            ):
                continue
            too_old = days is not None and datetime.now(UTC) - ended_at > timedelta(days=days)
            # The newest stays whatever its size: it may have ended a moment ago, unseen.
            too_much = (
                most_bytes is not None and total > most_bytes and acquisition_id != sizes[-1][0]
            )
            if too_old or too_much:
                log.info("retention deletes acquisition %d", acquisition_id)
                self.delete(acquisition_id)
                total -= size

    def _purge(self) -> None:
        for _ in range(100):
            if not self._store.analyses.purge_some() or self._closing.wait(0.02):
                break
        for acquisition_id, raw_name in self._store.acquisitions.deleted():
            self._folder.remove_raw(raw_name)
            self._store.acquisitions.purge(acquisition_id)
