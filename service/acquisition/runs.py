"""Starting and stopping runs."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from drivers.source import SourceError
from drivers.timeharp import Devices
from processing.errors import InputError
from service.acquisition.closing import final_columns, make_trigger_safe
from service.acquisition.devices import DeviceWatch
from service.acquisition.recorder import Recorder
from service.acquisition.recording_process import DRAIN_LIMIT_S, Ended, Ending, Job
from service.acquisition.request import Replay, RunRequest, TimeHarp
from service.acquisition.run import Run, Series
from service.acquisition.sources import check_live, source_maker, within
from service.analysis.recipe import Recipe
from service.errors import ConflictError, DiskFullError
from service.folder import DataFolder
from service.pipeline.analyses import Analyses
from service.store import (
    AcquisitionRow,
    AcquisitionState,
    NotFoundError,
    Store,
    StoreUnavailableError,
)

log = logging.getLogger(__name__)

MAX_RUNS = 8


class Runs:
    def __init__(
        self,
        store: Store,
        folder: DataFolder,
        library: str | None,
        analyses: Callable[[], Analyses],
    ) -> None:
        self._store = store
        self._folder = folder
        self._library = library
        self._analyses = analyses
        self._devices = DeviceWatch(library)
        self._runs: dict[int, Run] = {}
        self._room = threading.BoundedSemaphore(MAX_RUNS)
        self._registering = threading.Lock()
        self._closing = threading.Event()

    def recover(self) -> None:
        """Close the acquisitions that were running when the service last died."""
        for acquisition in self._store.acquisitions.running():
            ended = Ended(Ending.KILLED, "the service died while it was recording")
            path = self._folder.raw(acquisition.raw_name)
            columns = final_columns(acquisition, path, ended, acquisition.warnings, self._library)
            self._store.acquisitions.update(acquisition.id, columns)

    def is_recording(self, acquisition_id: int) -> bool:
        with self._registering:  # A new row is visible a moment before its run is.
            run = self._runs.get(acquisition_id)
        return run is not None and not run.finished.is_set()

    def is_replayed(self, acquisition_id: int) -> bool:
        sources = (run.request.source for run in self._active())
        return any(isinstance(s, Replay) and s.acquisition_id == acquisition_id for s in sources)

    def devices(self) -> Devices:
        cards: list[Mapping[str, Any]] = [
            {**run.acquisition.settings, **run.recorder.status}
            for run in self._active()
            if isinstance(run.request.source, TimeHarp)
        ]
        return self._devices.look(cards)

    def check_recipe(self, recipe: Recipe, acquisition: AcquisitionRow) -> None:
        """Refuse a recipe that cannot work on a running acquisition."""
        run = self._runs.get(acquisition.id)
        if run is not None and run.recorder.info is not None:
            self._check(recipe, run.request, run.recorder)

    def start(self, request: RunRequest, series: Series | None = None) -> int:
        """Returns the acquisition's id once its source is recording."""
        self._folder.require_space()
        self._analyses().check_room(request.analyses)
        if not self._room.acquire(blocking=False):
            raise ConflictError(f"at most {MAX_RUNS} acquisitions run at once: stop one")
        try:
            run = self._launch(request, series or Series())
        except BaseException:
            self._room.release()
            raise
        if run.series.stopped:  # Since `_launch` looked
            run.stop(Ending.STOPPED)
        run.start()
        with suppress(StoreUnavailableError):  # The housekeeper tries again.
            self._analyses().follow_running()
        return run.acquisition.id

    def stop(self, acquisition_id: int) -> None:
        """Ends its repeats too. Needs no database, because it may have a laser to switch off."""
        for run in self._in_series_with(acquisition_id):
            run.series.stopped = True
        for run in self._in_series_with(acquisition_id):  # Afresh: a repeat may have begun.
            run.stop(Ending.STOPPED)
            run.finished.wait(DRAIN_LIMIT_S + 5)

    def begin_closing(self) -> None:
        self._closing.set()
        for run in self._active():
            run.stop(Ending.SHUTDOWN)

    def close(self) -> None:
        with self._registering:
            self.begin_closing()
        for run in self._active():
            run.finished.wait(2 * DRAIN_LIMIT_S)

    def _active(self) -> list[Run]:
        return [run for run in list(self._runs.values()) if not run.finished.is_set()]

    def _in_series_with(self, acquisition_id: int) -> list[Run]:
        return [run for run in list(self._runs.values()) if acquisition_id in run.series.ids]

    def _launch(self, request: RunRequest, series: Series) -> Run:
        original = self._original(request)
        replayed = self._folder.raw(original.raw_name) if original else None
        path = self._folder.raw(self._folder.new_raw_name())
        make_source = source_maker(request, replayed, self._library)
        job = Job(make_source, path, self._folder.min_free_bytes, request.source.kind)
        source = request.model_dump(mode="json")["source"]
        is_card = isinstance(request.source, TimeHarp)
        card: AbstractContextManager[Any] = self._devices.lock if is_card else nullcontext()
        recorder = Recorder(job)
        try:
            with card, within("source"):
                recorder.info = recorder.await_open()
                self._devices.forget()
            for number, recipe in enumerate(request.analyses):
                with within(f"analyses.{number}"):
                    self._check(recipe, request, recorder)
            inherited = original.metadata if original else {}
            columns = {
                "state": AcquisitionState.RUNNING,
                "source": source,
                "settings": dict(recorder.info.settings),
                "metadata": {**inherited, **request.metadata.model_dump(exclude_none=True)},
                "raw_name": path.name,
                "duration_s": request.duration_s,
                "repeat": request.repeat,
                "record_type": recorder.info.format.record_type.label,
                "resolution_s": recorder.info.format.tick_s,
            }
            with self._registering:
                if self._closing.is_set():
                    raise ConflictError("the service is shutting down")
                if series.stopped:
                    raise ConflictError("the run was stopped")
                recorder.go()  # First, so that no follower finds a row without its file.
                acquisition = self._store.acquisitions.add(columns, request.analyses)
                series.ids.add(acquisition.id)
                run = Run(
                    request,
                    series,
                    acquisition,
                    recorder,
                    path,
                    self._store,
                    self._library,
                    self._end,
                )
                self._runs[acquisition.id] = run
        except BaseException:
            recorder.close()
            if recorder.ended and recorder.ended.reason is Ending.KILLED:
                log.warning("%s", make_trigger_safe(source, self._library) or recorder.ended.error)
            self._folder.remove_raw(path.name)
            raise
        return run

    def _original(self, request: RunRequest) -> AcquisitionRow | None:
        if not isinstance(request.source, Replay):
            return None
        try:
            original = self._store.acquisitions.get(request.source.acquisition_id)
        except NotFoundError as error:
            raise InputError(str(error), "source.acquisition_id") from None
        if original.record_type is None:
            raise InputError("a histogram has no records to replay", "source.acquisition_id")
        if original.state is AcquisitionState.RUNNING:
            raise ConflictError(f"acquisition {original.id} is still running: stop it first")
        return original

    def _check(self, recipe: Recipe, request: RunRequest, recorder: Recorder) -> None:
        if original := self._original(request):
            self._analyses().check(recipe, original)
        elif recorder.info is not None:
            check_live(recipe, recorder.info, request.duration_s)

    def _end(self, run: Run) -> None:
        self._room.release()
        self._devices.forget()
        try:
            if run.request.repeat and run.recorder.ended == Ended(Ending.COMPLETED):
                self._repeat(run)
        finally:
            del self._runs[run.acquisition.id]  # Only now, so that a stop finds the series.

    def _repeat(self, run: Run) -> None:
        give_up_at = time.monotonic() + 60
        while not self._closing.is_set() and not run.series.stopped:
            try:
                self.start(run.request, run.series)
                return
            except StoreUnavailableError:
                pass
            except (SourceError, InputError, ConflictError, DiskFullError, OSError) as error:
                if time.monotonic() > give_up_at:
                    log.error("acquisition %d was not repeated: %s", run.acquisition.id, error)
                    columns = {"error": f"it could not be repeated: {error}"}
                    self._store.acquisitions.update(run.acquisition.id, columns)
                    return
            self._closing.wait(2)
