"""Looking for problems, once a second."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from processing.errors import InputError
from service.acquisition.campaigns import Campaigns
from service.folder import DataFolder
from service.pipeline.dispatcher import Dispatcher
from service.store import Store, StoreDamagedError, StoreUnavailableError
from service.watch.activity import Activity
from service.watch.alerts import Alerts
from service.watch.backlog import PATIENCE_S, Backlog
from service.watch.inspection import Inspection, check_database, check_raw_files
from service.watch.problem import Kind, Problem

log = logging.getLogger(__name__)

_ROUND_S = 1.0


class Watch(threading.Thread):
    def __init__(
        self,
        store: Store,
        folder: DataFolder,
        campaigns: Campaigns,
        dispatcher: Dispatcher,
        alerts: Alerts,
    ) -> None:
        super().__init__(name="watch", daemon=True)
        self._store = store
        self._folder = folder
        self._campaigns = campaigns
        self._dispatcher = dispatcher
        self._alerts = alerts
        self._closing = threading.Event()
        checks = partial(check_database, store), partial(check_raw_files, store, folder)
        self._inspections = [Inspection(check, self._closing) for check in checks]
        self._activity, self._fits, self._records = Activity(), Backlog(), Backlog()
        self._trends: list[Problem] = []

    def problems(self) -> list[Problem]:
        """What can be asked now, with what the latest rounds and inspections found."""
        inspected = [problem for each in self._inspections for problem in each.found or ()]
        found = (*self._at_present(), *self._trends, *inspected)
        return list({problem.key: problem for problem in found}.values())

    def begin_closing(self) -> None:
        """What a shutdown takes apart is no problem."""
        self._closing.set()

    def close(self) -> None:
        self.begin_closing()
        if self.is_alive():
            self.join(2 * _ROUND_S)

    def run(self) -> None:
        for inspection in self._inspections:
            inspection.start()
        began = time.monotonic()
        while not self._closing.wait(_ROUND_S):
            try:
                with suppress(StoreUnavailableError):  # The trends stand until it is back.
                    self._trends = list(self._follow_trends())
                # A problem from before a restart needs this long to show again.
                settled = time.monotonic() - began > PATIENCE_S + 5 * _ROUND_S
                complete = settled and all(each.found is not None for each in self._inspections)
                self._alerts.update(self.problems(), complete)
            except Exception:
                log.exception("looking for problems failed")

    def _at_present(self) -> Iterator[Problem]:
        try:
            self._store.database.check()
        except StoreUnavailableError as error:
            yield _of_the_store(error)
        if text := self._dispatcher.problem:
            yield Problem(Kind.WORKERS, text)
        if self._folder.free_bytes < self._folder.min_free_bytes:
            yield Problem(Kind.DISK_FULL, "the disk is nearly full, so nothing can be recorded")
        if (trigger := self._campaigns.trigger()).state == "unknown":
            yield Problem(Kind.TRIGGER_UNKNOWN, f"the trigger output may be on: {trigger.detail}")
        for down in self._campaigns.down():
            subject = f"campaign {down.campaign_id}"
            then = "it tries again by itself" if down.resume else "resume it, or stop it"
            text = f"{subject} is down ({down.detail or down.reason}): {then}"
            yield Problem(Kind.CAMPAIGN_DOWN, text, subject)

    def _follow_trends(self) -> Iterator[Problem]:
        analyses, now_s = self._store.analyses.running(), time.monotonic()
        recording = {row.id: row for row in self._store.acquisitions.running()}
        with_recipes = [
            (row, [each.requested for each in analyses if each.acquisition_id == row.id])
            for row in recording.values()
        ]
        yield from self._activity.look(with_recipes, self._campaigns.running(), _ROUND_S)

        fits = {
            each.id: (each.profiles_total - each.profiles_pending, each.profiles_pending)
            for each in analyses
        }
        records = {
            each.id: (each.records_read, max(row.records - each.records_read, 0))
            for each in analyses
            if each.recipe and each.records_read and (row := recording.get(each.acquisition_id))
        }
        waiting = {
            "profiles wait for their fits": self._fits.look(now_s, fits),
            "records wait to be read": self._records.look(now_s, records),
        }
        if what := " and ".join(f"{number:,} {text}" for text, number in waiting.items() if number):
            remedy = "add workers, or use wider bins, longer profiles or fewer analyses"
            yield Problem(Kind.BACKLOG, f"the backlog is growing: {what}; {remedy}")


@contextmanager
def telling_of_failure(alerts: Alerts) -> Iterator[None]:
    """For opening the store: a service that cannot start after a reboot must not be silent."""
    try:
        yield
    except (StoreUnavailableError, InputError) as error:
        alerts.update([_of_the_store(error)], complete=False)
        raise


def _of_the_store(error: Exception) -> Problem:
    kind = Kind.DATABASE_DAMAGED if isinstance(error, StoreDamagedError) else Kind.STORE
    return Problem(kind, str(error))
