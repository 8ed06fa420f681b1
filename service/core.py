"""The service's parts, put together and taken apart in the right order."""

import threading
import time
from contextlib import ExitStack, suppress
from types import TracebackType
from typing import Self

from service.acquisition.campaigns import Campaigns
from service.acquisition.devices import DeviceWatch
from service.acquisition.housekeeping import Housekeeper
from service.acquisition.imports import Imports
from service.acquisition.lasting import LastingAnalyses
from service.acquisition.retention import Retention
from service.acquisition.runs import Runs
from service.acquisition.trigger import TriggerGuard
from service.folder import DataFolder
from service.pipeline.analyses import Analyses
from service.settings import Settings
from service.store import Store, StoreUnavailableError
from service.watch.alerts import Alerts
from service.watch.watch import Watch, telling_of_failure
from service.workers.cluster import ClusterWorkers
from service.workers.pool import LocalWorkers, Workers

_FINISH_FITS_S = 3.0


class Service:
    """A context manager. Entering it takes the data folder and resumes what was left undone."""

    def __init__(self, settings: Settings, workers: Workers | None = None) -> None:
        self.settings = settings
        self.closing = threading.Event()
        self._workers = workers or _workers_for(settings)

    def __enter__(self) -> Self:
        settings = self.settings
        devices = DeviceWatch(settings.th260_library)
        guard = TriggerGuard(devices)
        guard.switch_off()  # First, whatever else may fail: a killed run leaves its laser firing.
        with ExitStack() as stack:
            self.folder = folder = DataFolder(settings.data_dir, settings.min_free_bytes)
            stack.callback(folder.close)
            url = settings.alert_url.get_secret_value() if settings.alert_url else None
            alerts = Alerts(url, folder.path / "problems.json")
            stack.callback(alerts.close)
            with telling_of_failure(alerts):
                self.store = store = Store(folder.path, settings.plain_database_url)
            stack.callback(store.close)
            self.imports = Imports(store, folder)
            self.runs: Runs = Runs(store, folder, devices, guard, lambda: self.analyses)
            self.analyses: Analyses = Analyses(store, folder, self._workers, self.runs.is_recording)
            self.campaigns = campaigns = Campaigns(store, folder, self.runs, guard)
            parts = store, folder, self.runs, campaigns, self.analyses
            self.lasting = LastingAnalyses(*parts)
            self.retention = Retention(settings, store, folder, campaigns.replayed)
            chores = [
                self.runs.retry_trigger,
                store.database.claim,
                self.lasting.catch_up,
                self.analyses.follow_running,
                self.retention.apply,
            ]
            self.housekeeper = Housekeeper(*parts, chores)
            stack.callback(self.analyses.close)
            self.analyses.dispatcher.start()
            self.runs.recover()
            self.analyses.follow_running()
            stack.callback(self._finish_fits)
            stack.callback(campaigns.close)
            stack.callback(self.housekeeper.close)
            self.housekeeper.start()
            self.watch = Watch(store, folder, campaigns, self.analyses.dispatcher, alerts)
            stack.callback(self.watch.close)
            self.watch.start()
            self._parts = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.begin_closing()
        self._parts.close()

    def begin_closing(self) -> None:
        """Stop the sources and end the event streams, without waiting for either."""
        self.closing.set()
        self.watch.begin_closing()
        self.campaigns.begin_closing()

    def _finish_fits(self) -> None:
        """A live analysis needs only a moment more. A longer one resumes at the next start."""
        deadline = time.monotonic() + _FINISH_FITS_S
        with suppress(StoreUnavailableError):
            while self.store.analyses.running() and time.monotonic() < deadline:
                time.sleep(0.05)


def _workers_for(settings: Settings) -> Workers:
    if settings.scheduler is not None:
        return ClusterWorkers(settings.scheduler)
    return LocalWorkers(settings.workers)
