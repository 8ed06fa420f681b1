"""Starting, resuming and ending analyses."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import NamedTuple

from service.analysis.plan import Plan
from service.analysis.recipe import Recipe
from service.errors import ConflictError
from service.folder import DataFolder
from service.pipeline import checkpoint
from service.pipeline.dispatcher import Dispatcher
from service.pipeline.follower import Follower, FollowerServices
from service.store import AcquisitionRow, AnalysisRow, AnalysisState, Store
from service.store.profiles import Scope
from service.store.reopening import reopen
from service.workers.pool import Workers

MAX_RUNNING = 64


class Change(NamedTuple):
    """Where an acquisition's new files lie."""

    at_end: bool  # After all the others
    since: datetime | None  # The start of the earliest


class Analyses:
    def __init__(
        self,
        store: Store,
        folder: DataFolder,
        workers: Workers,
        is_recording: Callable[[int], bool],
    ) -> None:
        self.changes: Counter[int] = Counter()  # Moves whenever an analysis has news.
        self.dispatcher = Dispatcher(store, workers, self._changed)
        self._store = store
        self._services = FollowerServices(
            store, folder, is_recording, self.dispatcher.notify, self._changed
        )
        self._followers: dict[int, Follower] = {}
        self._lock = threading.Lock()

    def check(self, recipe: Recipe, acquisition: AcquisitionRow) -> tuple[Plan, list[str]]:
        """Plan a recipe on a finished acquisition, so that a bad one is refused at once."""
        source = self._services.input_of(acquisition)
        calibration = self._services.calibration_for(recipe)
        source.check_totals(recipe, acquisition.photons, acquisition.syncs)
        return source.plan(recipe, calibration)

    def check_room(self, recipes: list[Recipe]) -> None:
        """Refuse new analyses that could not start, whatever their records will be."""
        if recipes and len(self._store.analyses.running()) + len(recipes) > MAX_RUNNING:
            raise ConflictError(f"at most {MAX_RUNNING} analyses run at once: wait, or cancel one")
        for recipe in recipes:
            self._services.calibration_for(recipe)

    def add(self, recipe: Recipe, acquisition: AcquisitionRow) -> int:
        self.check_room([recipe])
        self._services.folder.require_space()
        planned = None if acquisition.ended_at is None else self.check(recipe, acquisition)
        analysis_id = self._store.analyses.add(acquisition.id, recipe, planned)
        self.follow_running()
        return analysis_id

    def follow_running(self) -> None:
        """Make the followers and the dispatcher's rotation match the store's running analyses."""
        with self._lock:
            running = {analysis.id for analysis in self._store.analyses.running()}
            for analysis_id in self._followers.keys() - running:
                follower = self._followers[analysis_id]
                follower.stopping.set()
                if not follower.is_alive():  # Asked first: one that lives can notify again.
                    del self._followers[analysis_id]
                self.dispatcher.forget(analysis_id)
                self._changed(analysis_id)
            for analysis_id in running - self._followers.keys():
                self._followers[analysis_id] = Follower(analysis_id, self._services)
                self._followers[analysis_id].start()

    @contextmanager
    def extending(self, acquisition_id: int, change: Change | None) -> Iterator[None]:
        """Hold an acquisition's analyses while it gains files, and then let them follow on.

        They keep the profiles that the `change` leaves as they are. With None they begin again.
        """
        with self._lock:
            analysis_ids = [each.id for each in self._store.analyses.of([acquisition_id])]
            followers = [self._followers.pop(key) for key in self._followers.keys() & analysis_ids]
            for follower in followers:
                follower.stopping.set()
            for follower in followers:
                follower.join()
            for analysis in self._store.analyses.of([acquisition_id]):
                self.dispatcher.forget(analysis.id)
                keep = self._unaffected(analysis, change) if change else 0
                reopen(self._store.database, analysis.id, keep, bool(change and change.at_end))
                self._changed(analysis.id)
            yield
        self.follow_running()

    def cancel(self, analysis_id: int) -> None:
        self._store.analyses.end(analysis_id, AnalysisState.CANCELLED)
        self.follow_running()

    def close(self) -> None:
        with self._lock:
            for follower in self._followers.values():
                follower.stopping.set()
            for follower in self._followers.values():
                follower.join(5)
        self.dispatcher.close()

    def _unaffected(self, analysis: AnalysisRow, change: Change) -> int:
        """How many of its profiles stay. The last one before a new file may be filled by it."""
        if not change.at_end:
            before = self._store.profiles.reaches(Scope("id", analysis.id), None, change.since)
            return max(sum(len(reach.indices) for reach in before) - 1, 0)
        if not analysis.histograms_complete:
            return analysis.profiles_total
        return checkpoint.profiles_before(self._store.analyses.checkpoint(analysis.id))

    def _changed(self, analysis_id: int) -> None:
        self.changes[analysis_id] += 1
