"""Following one raw file for one analysis, and storing its histograms."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from drivers.recordings import Recording, open_recording
from processing.calibration import Calibration
from processing.errors import InputError
from service.analysis.checks import CHECK_RECORDS, data_warnings
from service.analysis.plan import Plan, plan_analysis
from service.analysis.profile import Profile
from service.analysis.reading import Reader
from service.analysis.recipe import Recipe
from service.analysis.stream import ProfileStream
from service.folder import DataFolder
from service.pipeline import checkpoint
from service.pipeline.tables import plan_stored_table
from service.store import (
    AcquisitionRow,
    AnalysisRow,
    AnalysisState,
    NotFoundError,
    Store,
    StoreUnavailableError,
)

log = logging.getLogger(__name__)

_POLL_S = 0.015
_RETRY_S = 1.0
_CHECKPOINT_S = 2.0
_BINS_PER_WRITE = 100_000
_PROFILES_PER_WRITE = 200


@dataclass(frozen=True)
class Surroundings:
    """What followers need of the rest of the service."""

    store: Store
    folder: DataFolder
    is_recording: Callable[[int], bool]  # By acquisition id
    on_pending: Callable[[int, Plan], None]  # By analysis id, as is `on_change`
    on_change: Callable[[int], None]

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

    def __init__(self, analysis_id: int, surroundings: Surroundings) -> None:
        super().__init__(name=f"analysis-{analysis_id}", daemon=True)
        self.stopping = threading.Event()
        self._id = analysis_id
        self._around = surroundings
        self._store = surroundings.store
        self._warnings: dict[str, list[str]] = {}
        self._unsaved: list[Profile] = []

    def run(self) -> None:
        step: Callable[[], None] = self._follow
        while not self.stopping.is_set():
            try:
                step()
                self._around.on_change(self._id)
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
        if acquisition.record_type is None:
            self._store_table(analysis, acquisition)
            return
        plan = self._plan(analysis, acquisition)
        self._around.on_pending(self._id, plan)
        if not analysis.histograms_complete:
            self._histogram(plan, acquisition)

    def _store_table(self, analysis: AnalysisRow, acquisition: AcquisitionRow) -> None:
        calibration = self._around.calibration_for(analysis.requested)
        plan, profile, warnings = plan_stored_table(
            analysis.requested, self._around.folder.raw(acquisition.raw_name), calibration
        )
        self._warn("plan", warnings)
        self._store.analyses.set_plan(self._id, plan)
        self._unsaved = [profile]
        self._save(plan, 0, last=True)

    def _plan(self, analysis: AnalysisRow, acquisition: AcquisitionRow) -> Plan:
        calibration = self._around.calibration_for(analysis.requested)
        if analysis.recipe is not None and analysis.grid is not None:
            return Plan(analysis.recipe, analysis.grid, calibration)
        began = time.monotonic()

        def wait(purpose: str) -> bool:
            if time.monotonic() - began > _CHECKPOINT_S:
                self._warn("plan", [f"waiting for {purpose}"])
            self._pause(5 * _POLL_S)
            return self._around.is_recording(acquisition.id)

        try:
            plan, warnings = plan_analysis(
                analysis.requested,
                Reader(self._open(acquisition), wait),
                acquisition.duration_s if acquisition.ended_at is None else acquisition.recorded_s,
                calibration,
            )
        except InputError:
            self._warn("plan", [])
            raise
        self._warn("plan", warnings)
        self._store.analyses.set_plan(self._id, plan)
        return plan

    def _histogram(self, plan: Plan, acquisition: AcquisitionRow) -> None:
        recording = self._open(acquisition)
        stream = ProfileStream(recording.info, plan)
        checkpoint.resume(stream, self._store.analyses.checkpoint(self._id))
        error = None
        try:
            self._read(plan, acquisition, recording, stream)
        except InputError as cause:  # The profiles before the damage are still fitted.
            error = str(cause)
        except OSError as cause:
            error = f"the raw file cannot be read: {cause.strerror}"
        self._warn("stream", stream.warnings())
        self._save(plan, stream.records, last=True, error=error)
        if error:
            log.warning("analysis %d ends early: %s", self._id, error)

    def _read(
        self, plan: Plan, acquisition: AcquisitionRow, recording: Recording, stream: ProfileStream
    ) -> None:
        saved_at, growing = time.monotonic(), True
        while growing:
            growing = self._around.is_recording(acquisition.id)  # Asked first: no record is missed.
            if not growing:  # Only a closed file tells of a fault after its last record.
                recording = self._open(acquisition, growing=False)
            # Before the profiles, lest an export of the first ones go out without the warnings.
            checkable = not growing or (recording.records or 0) > CHECK_RECORDS
            if checkable and "data" not in self._warnings:
                self._warn("data", data_warnings(plan.recipe, Reader(self._open(acquisition))))
            for chunk in recording.chunks(stream.records):
                self._pause(0)
                self._collect(plan, stream, stream.feed(chunk))
                if time.monotonic() - saved_at > _CHECKPOINT_S:
                    self._warn("stream", stream.warnings())
                    self._save(plan, stream.records, checkpoint.save(stream))
                    saved_at = time.monotonic()
            if self._unsaved:
                self._save(plan, stream.records)
            self._pause(_POLL_S if growing else 0)
        self._collect(plan, stream, stream.finish())

    def _collect(self, plan: Plan, stream: ProfileStream, profiles: Iterable[Profile]) -> None:
        most = min(_BINS_PER_WRITE // plan.grid.bins, _PROFILES_PER_WRITE)
        for profile in profiles:
            self._unsaved.append(profile)
            if len(self._unsaved) >= most:
                self._save(plan, stream.records)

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
        self._around.on_pending(self._id, plan)

    def _wait_for_space(self) -> None:
        # Recording stops at the full reserve. Half of it is left for the analyses to finish in.
        while self._around.folder.free_bytes < self._around.folder.min_free_bytes // 2:
            self._warn("disk", ["paused until there is more free disk space"])
            self._pause(_RETRY_S)
        if "disk" in self._warnings:
            self._warn("disk", [])

    def _open(self, acquisition: AcquisitionRow, growing: bool = True) -> Recording:
        return open_recording(self._around.folder.raw(acquisition.raw_name), growing=growing)

    def _warn(self, topic: str, texts: list[str]) -> None:
        if self._warnings.get(topic) != texts:
            self._warnings = {**self._warnings, topic: texts}
            self._store.analyses.set_warnings(self._id, self._warnings)

    def _pause(self, seconds: float) -> None:
        if self.stopping.wait(seconds):
            raise _StoppedError
