"""Following an acquisition's raw data for one analysis, and storing its histograms."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from processing.calibration import Calibration
from processing.errors import InputError
from service.analysis.plan import Plan
from service.analysis.profile import Profile
from service.analysis.recipe import Recipe
from service.folder import DataFolder
from service.inputs import Cutter, Input, open_stored
from service.inputs.stored import shortfall
from service.pipeline import checkpoint
from service.store import (
    AcquisitionRow,
    AnalysisRow,
    AnalysisState,
    NotFoundError,
    Store,
    StoreUnavailableError,
)
from service.store.reopening import reopen

log = logging.getLogger(__name__)

_POLL_S = 0.015
_RETRY_S = 1.0
_CHECKPOINT_S = 2.0
_BINS_PER_WRITE = 100_000
_PROFILES_PER_WRITE = 200


@dataclass(frozen=True)
class FollowerServices:
    """What followers need of the rest of the service."""

    store: Store
    folder: DataFolder
    is_recording: Callable[[int], bool]  # By acquisition id
    on_pending: Callable[[int, Plan], None]  # By analysis id, as is `on_change`
    on_change: Callable[[int], None]

    def input_of(self, acquisition: AcquisitionRow) -> Input:
        growing = acquisition.ended_at is None
        return open_stored(
            self.folder.raw(acquisition.raw_name),
            acquisition.source.get("files"),
            growing,
            acquisition.duration_s if growing else acquisition.recorded_s,
        )

    def calibration_for(self, recipe: Recipe) -> Calibration | None:
        if recipe.calibration_id is None:
            return None
        try:
            return self.store.calibrations.get(recipe.calibration_id).result
        except NotFoundError as error:
            raise InputError(str(error), "calibration_id") from None


class _StoppedError(Exception):
    """The analysis was cancelled, or the service is closing."""


class Follower(threading.Thread):
    """All its progress is in the store, so after any interruption it simply begins again."""

    def __init__(self, analysis_id: int, services: FollowerServices) -> None:
        super().__init__(name=f"analysis-{analysis_id}", daemon=True)
        self.stopping = threading.Event()
        self._id = analysis_id
        self._services = services
        self._store = services.store
        self._warnings: dict[str, list[str]] = {}
        self._unsaved: list[Profile] = []

    def run(self) -> None:
        step: Callable[[], None] = self._follow
        while not self.stopping.is_set():
            try:
                step()
                self._services.on_change(self._id)
            except StoreUnavailableError:
                self.stopping.wait(_RETRY_S)
                continue
            except (_StoppedError, NotFoundError):
                pass
            except Exception as error:
                if step != self._follow:
                    raise
                log.warning(
                    "analysis %d failed: %s",
                    self._id,
                    error,
                    exc_info=not isinstance(error, InputError),
                )
                step = partial(self._store.analyses.end, self._id, AnalysisState.FAILED, str(error))
                continue
            return

    def _follow(self) -> None:
        analysis = self._store.analyses.get(self._id)
        acquisition = self._store.acquisitions.get(analysis.acquisition_id)
        self._warnings, self._unsaved = analysis.warnings, []
        source = self._services.input_of(acquisition)
        plan, start_over = self._plan(analysis, acquisition, source)
        self._services.on_pending(self._id, plan)
        if start_over or not analysis.histograms_complete:
            self._histogram(plan, acquisition, source)

    def _plan(
        self, analysis: AnalysisRow, acquisition: AcquisitionRow, source: Input
    ) -> tuple[Plan, bool]:
        """The plan, and whether the profiles so far were dropped because it has changed."""
        calibration = self._services.calibration_for(analysis.requested)
        settled = source.plan_can_be_stored and acquisition.source.get("arrivals", 1) == 1
        if analysis.recipe is not None and analysis.grid is not None and settled:
            return Plan(analysis.recipe, analysis.grid, calibration), False
        began = time.monotonic()

        def wait(purpose: str) -> bool:
            if time.monotonic() - began > _CHECKPOINT_S:
                self._warn("plan", [f"waiting for {purpose}"])
            self._pause(5 * _POLL_S)
            return self._services.is_recording(acquisition.id)

        try:
            plan, warnings = source.plan(analysis.requested, calibration, wait)
        except InputError:
            self._warn("plan", [])
            raise
        changed = analysis.recipe not in (None, Recipe(**plan.recipe.model_dump(mode="json")))
        if changed:
            reopen(self._store.database, self._id, 0)
            self._warnings = {}
        self._warn("plan", warnings)
        self._store.analyses.set_plan(self._id, plan)
        return plan, changed

    def _histogram(self, plan: Plan, acquisition: AcquisitionRow, source: Input) -> None:
        cutter = source.cutter(plan)
        checkpoint.resume(cutter, self._store.analyses.checkpoint(self._id))
        state = None
        try:
            self._read(plan, acquisition, source, cutter)
            if "files" in acquisition.source:  # More may come, and fill the last profile.
                state = checkpoint.save(cutter)
            self._unsaved += cutter.finish()
            error = self._shortfall(acquisition.id)
        except InputError as cause:  # The profiles before the damage are still fitted.
            error = str(cause)
        except OSError as cause:
            error = f"the raw file cannot be read: {cause.strerror}"
        self._warn("stream", cutter.warnings())
        self._save(plan, cutter.records, None if error else state, last=True, error=error)
        if error:
            log.warning("analysis %d ends early: %s", self._id, error)

    def _read(self, plan: Plan, acquisition: AcquisitionRow, source: Input, cutter: Cutter) -> None:
        saved_at, growing = time.monotonic(), True
        while growing:
            growing = self._services.is_recording(acquisition.id)  # Asked first: none is missed.
            # Before the profiles, lest an export of the first ones go out without the warnings.
            if "data" not in self._warnings and (found := source.check(plan, growing)) is not None:
                self._warn("data", found)
            for profiles in cutter.steps(growing):
                self._pause(0)
                self._collect(plan, cutter, profiles)
                if time.monotonic() - saved_at > _CHECKPOINT_S:
                    self._warn("stream", cutter.warnings())
                    self._save(plan, cutter.records, checkpoint.save(cutter))
                    saved_at = time.monotonic()
            if self._unsaved:
                self._save(plan, cutter.records)
            self._pause(_POLL_S if growing else 0)

    def _shortfall(self, acquisition_id: int) -> str | None:
        row = self._store.acquisitions.get(acquisition_id)
        raw = self._services.folder.raw(row.raw_name)
        return shortfall(raw, row.source.get("files"), row.records)

    def _collect(self, plan: Plan, cutter: Cutter, profiles: Iterable[Profile]) -> None:
        most = min(_BINS_PER_WRITE // plan.grid.bins, _PROFILES_PER_WRITE)
        for profile in profiles:
            self._unsaved.append(profile)
            if len(self._unsaved) >= most:
                self._save(plan, cutter.records)

    def _save(
        self,
        plan: Plan,
        records_read: int,
        state: bytes | None = None,
        last: bool = False,
        error: str | None = None,
    ) -> None:
        self._wait_for_space()
        batch, self._unsaved = self._unsaved, []
        queue = self._store.queue
        if not queue.add(self._id, plan.recipe, batch, records_read, state, last, error):
            raise _StoppedError
        self._services.on_pending(self._id, plan)

    def _wait_for_space(self) -> None:
        # Recording stops at the full reserve. Half of it is left for the analyses to finish in.
        while self._services.folder.free_bytes < self._services.folder.min_free_bytes // 2:
            self._warn("disk", ["paused until there is more free disk space"])
            self._pause(_RETRY_S)
        if "disk" in self._warnings:
            self._warn("disk", [])

    def _warn(self, topic: str, texts: list[str]) -> None:
        if self._warnings.get(topic) != texts:
            self._warnings = {**self._warnings, topic: texts}
            self._store.analyses.set_warnings(self._id, self._warnings)

    def _pause(self, seconds: float) -> None:
        if self.stopping.wait(seconds):
            raise _StoppedError
