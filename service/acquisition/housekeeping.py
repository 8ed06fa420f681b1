"""Deleting on request, and the chores that come round every few seconds."""

import logging
import threading
from collections.abc import Callable, Sequence

from processing.errors import InputError
from service.acquisition.campaigns import Campaigns
from service.acquisition.runs import Runs
from service.errors import ConflictError
from service.folder import DataFolder
from service.pipeline.analyses import Analyses
from service.store import Store, StoreUnavailableError

log = logging.getLogger(__name__)

_ROUND_S = 2.0


class Housekeeper(threading.Thread):
    def __init__(
        self,
        store: Store,
        folder: DataFolder,
        runs: Runs,
        campaigns: Campaigns,
        analyses: Analyses,
        chores: Sequence[Callable[[], None]],
    ) -> None:
        super().__init__(name="housekeeper", daemon=True)
        self._store = store
        self._folder = folder
        self._runs = runs
        self._campaigns = campaigns
        self._analyses = analyses
        self._chores = [*chores, self._purge]
        self._closing = threading.Event()

    def delete(self, acquisition_id: int) -> None:
        acquisition = self._store.acquisitions.get(acquisition_id)
        if self._runs.is_recording(acquisition_id):
            raise ConflictError(f"acquisition {acquisition_id} is running: stop it first")
        if acquisition_id in self._campaigns.replayed():
            raise ConflictError(f"acquisition {acquisition_id} is being replayed: stop that first")
        self._store.acquisitions.delete(acquisition_id)
        self._analyses.follow_running()
        try:
            self._folder.remove_raw(acquisition.raw_name)
        except PermissionError:
            log.info("a reader still holds %s, which is removed later", acquisition.raw_name)

    def delete_campaign(self, campaign_id: int) -> None:
        """Its raw files go with the next rounds."""
        self._store.campaigns.get(campaign_id)
        if self._campaigns.find(campaign_id):
            raise ConflictError(f"campaign {campaign_id} has not been stopped: stop it first")
        if used := self._campaigns.replayed() & {
            *self._store.campaigns.acquisition_ids(campaign_id)
        }:
            raise ConflictError(f"acquisition {min(used)} is being replayed: stop that first")
        self._store.campaigns.delete(campaign_id)
        self._analyses.follow_running()

    def close(self) -> None:
        self._closing.set()
        if self.is_alive():
            self.join(10)

    def run(self) -> None:
        while not self._closing.wait(_ROUND_S):
            for chore in self._chores:
                try:
                    chore()
                except StoreUnavailableError:
                    break
                except Exception as error:
                    log.warning("%s", error, exc_info=not isinstance(error, InputError | OSError))

    def _purge(self) -> None:
        for _ in range(100):
            if not self._store.analyses.purge_some() or self._closing.wait(0.02):
                break
        for acquisition_id, raw_name in self._store.acquisitions.deleted():
            self._folder.remove_raw(raw_name)
            self._store.acquisitions.purge(acquisition_id)
        self._store.campaigns.purge_empty()
