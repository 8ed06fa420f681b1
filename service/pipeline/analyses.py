"""Starting, resuming and ending analyses."""

import threading
from collections import Counter
from collections.abc import Callable

from drivers.recordings import open_recording
from service.analysis.plan import Plan, check_contents, plan_analysis
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe
from service.errors import ConflictError
from service.folder import DataFolder
from service.pipeline.dispatcher import Dispatcher
from service.pipeline.follower import Follower, Surroundings
from service.pipeline.tables import plan_stored_table
from service.store import AcquisitionRow, AnalysisState, Store
from service.workers.pool import Workers

MAX_RUNNING = 64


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
        self._around = Surroundings(
            store, folder, is_recording, self.dispatcher.notify, self._changed
        )
        self._followers: dict[int, Follower] = {}
        self._lock = threading.Lock()

    def check(self, recipe: Recipe, acquisition: AcquisitionRow) -> tuple[Plan, list[str]]:
        """Plan a recipe on a finished acquisition, so that a bad one is refused at once."""
        path = self._around.folder.raw(acquisition.raw_name)
        calibration = self._around.calibration_for(recipe)
        if acquisition.record_type is None:
            plan, _, warnings = plan_stored_table(recipe, path, calibration)
            return plan, warnings
        recording = open_recording(path, growing=True)
        photons = {int(channel): count for channel, count in acquisition.photons.items()}
        check_contents(recipe, recording.info.format, photons, acquisition.syncs)
        return plan_analysis(
            recipe, Reader(recording), acquisition.recorded_s, calibration, acquisition.records
        )

    def check_room(self, recipes: list[Recipe]) -> None:
        """Refuse new analyses that could not start, whatever their records will be."""
        if recipes and len(self._store.analyses.running()) + len(recipes) > MAX_RUNNING:
            raise ConflictError(f"at most {MAX_RUNNING} analyses run at once: wait, or cancel one")
        for recipe in recipes:
            self._around.calibration_for(recipe)

    def add(self, recipe: Recipe, acquisition: AcquisitionRow) -> int:
        self.check_room([recipe])
        self._around.folder.require_space()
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
                self._followers[analysis_id] = Follower(analysis_id, self._around)
                self._followers[analysis_id].start()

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

    def _changed(self, analysis_id: int) -> None:
        self.changes[analysis_id] += 1
