"""Starting and stopping single acquisitions."""

import threading
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from drivers.source import SourceInfo
from drivers.timeharp import Devices
from processing.errors import InputError
from service.acquisition.closing import final_columns
from service.acquisition.devices import DeviceWatch
from service.acquisition.recorder import Recorder
from service.acquisition.recording_process import DRAIN_LIMIT_S, Ended, Ending, Job
from service.acquisition.request import Replay, RunRequest, TimeHarp
from service.acquisition.run import Run
from service.acquisition.sources import check_live, source_maker, within
from service.acquisition.trigger import TriggerGuard
from service.analysis.recipe import Recipe
from service.errors import ConflictError
from service.folder import DataFolder
from service.pipeline.analyses import Analyses
from service.store import (
    AcquisitionRow,
    AcquisitionState,
    NotFoundError,
    Store,
    StoreUnavailableError,
)

MAX_RUNS = 8


@dataclass(frozen=True)
class Booking:
    """How a new acquisition gets its row, and how it is called off before it records."""

    store: Callable[[dict[str, Any]], AcquisitionRow]
    noted: Mapping[str, Any] = field(default_factory=dict)  # In the raw file, over the request
    cancelled: threading.Event = field(default_factory=threading.Event)


class Runs:
    def __init__(
        self,
        store: Store,
        folder: DataFolder,
        devices: DeviceWatch,
        trigger: TriggerGuard,
        analyses: Callable[[], Analyses],
    ) -> None:
        self._store = store
        self._folder = folder
        self._devices = devices
        self._trigger = trigger
        self._analyses = analyses
        self._runs: dict[int, Run] = {}
        self._room = threading.BoundedSemaphore(MAX_RUNS)
        self._registering = threading.Lock()
        self.closing = threading.Event()

    def recover(self) -> None:
        """Close the acquisitions that were running when the service last died."""
        for acquisition in self._store.acquisitions.running():
            ended = Ended(Ending.KILLED, "the service died while it was recording")
            path = self._folder.raw(acquisition.raw_name)
            columns = final_columns(acquisition, path, ended, acquisition.warnings, self._trigger)
            self._store.acquisitions.close(acquisition.id, columns)
        self._folder.remove_leftovers()

    def active(self) -> list[Run]:
        return [run for run in list(self._runs.values()) if not run.finished.is_set()]

    def is_recording(self, acquisition_id: int) -> bool:
        run = self._find(acquisition_id)
        return run is not None and not run.finished.is_set()

    def devices(self) -> Devices:
        return self._devices.look(self._cards())

    def retry_trigger(self) -> None:
        self._trigger.retry([card["device_index"] for card in self._cards()])

    def check_recipe(self, recipe: Recipe, acquisition: AcquisitionRow) -> None:
        """Refuse a recipe that cannot work on a running acquisition."""
        run = self._runs.get(acquisition.id)
        if run is not None and run.recorder.info is not None:
            self.check(recipe, run.request, run.recorder.info)

    def check(self, recipe: Recipe, request: RunRequest, info: SourceInfo) -> None:
        """Refuse a recipe that cannot work on this request's source."""
        if original := self._original(request):
            self._analyses().check(recipe, original)
        else:
            check_live(recipe, info, request.duration_s)

    def start(self, request: RunRequest, booking: Booking | None = None) -> Run:
        """Returns once the source is recording, or has failed to.

        All that can refuse the request comes before its row, and no laser fires before that.
        """
        booking = booking or Booking(
            lambda row: self._store.acquisitions.add(row, request.analyses)
        )
        self._folder.require_space()
        self._analyses().check_room(request.analyses)
        if not self._room.acquire(blocking=False):
            raise ConflictError(f"at most {MAX_RUNS} acquisitions run at once: stop one")
        try:
            run = self._prepare(request, booking)
        except BaseException:
            self._room.release()
            raise
        if booking.cancelled.is_set():
            run.stop(Ending.STOPPED)
        run.begin()
        with suppress(StoreUnavailableError):  # The housekeeper tries again.
            self._analyses().follow_running()
        return run

    def stop(self, acquisition_id: int) -> None:
        """Needs no database, because it may have a laser to switch off."""
        if run := self._find(acquisition_id):
            run.stop(Ending.STOPPED)
            run.finished.wait(DRAIN_LIMIT_S + 5)

    def begin_closing(self) -> None:
        self.closing.set()
        for run in self.active():
            run.stop(Ending.SHUTDOWN)

    def close(self) -> None:
        with self._registering:
            self.begin_closing()
        for run in self.active():
            run.finished.wait(2 * DRAIN_LIMIT_S)

    def _find(self, acquisition_id: int) -> Run | None:
        if run := self._runs.get(acquisition_id):
            return run
        with self._registering:  # A new row is visible a moment before its run is.
            return self._runs.get(acquisition_id)

    def _cards(self) -> list[Mapping[str, Any]]:
        return [
            {**run.acquisition.settings, **run.recorder.status}
            for run in self.active()
            if isinstance(run.request.source, TimeHarp)
        ]

    def _prepare(self, request: RunRequest, booking: Booking) -> Run:
        original = self._original(request)
        replayed = self._folder.raw(original.raw_name) if original else None
        path = self._folder.raw(self._folder.new_raw_name())
        make_source = source_maker(request, replayed, self._devices.library)
        noted = {**request.model_dump(mode="json"), **booking.noted}
        recorder = Recorder(Job(make_source, path, self._folder.min_free_bytes, noted))
        try:
            info = self._open(recorder, isinstance(request.source, TimeHarp))
            for number, recipe in enumerate(request.analyses):
                with within(f"analyses.{number}"):
                    self.check(recipe, request, info)
            with self._registering:
                if self.closing.is_set():
                    raise ConflictError("the service is shutting down")
                if booking.cancelled.is_set():
                    raise ConflictError("the run was stopped")
                row = booking.store(_first_columns(request, info, path, original))
                run = Run(request, row, recorder, path, self._store, self._trigger, self._end)
                self._runs[row.id] = run
        except BaseException:
            recorder.close()
            raise
        return run

    def _open(self, recorder: Recorder, is_card: bool) -> SourceInfo:
        card: AbstractContextManager[Any] = self._devices.lock if is_card else nullcontext()
        with card, within("source"):
            recorder.info = info = recorder.await_open()
            self._devices.forget()
        if is_card:
            self._trigger.taken(info.settings["serial"])
        return info

    def _original(self, request: RunRequest) -> AcquisitionRow | None:
        if not isinstance(request.source, Replay):
            return None
        try:
            original = self._store.acquisitions.require_raw(request.source.acquisition_id)
        except NotFoundError as error:
            raise InputError(str(error), "source.acquisition_id") from None
        if original.record_type is None:
            raise InputError("a histogram has no records to replay", "source.acquisition_id")
        if original.state is AcquisitionState.RUNNING:
            raise ConflictError(f"acquisition {original.id} is still running: stop it first")
        return original

    def _end(self, run: Run) -> None:
        self._room.release()
        self._devices.forget()
        del self._runs[run.acquisition.id]


def _first_columns(
    request: RunRequest, info: SourceInfo, path: Path, original: AcquisitionRow | None
) -> dict[str, Any]:
    inherited = original.metadata if original else {}
    return {
        "state": AcquisitionState.RUNNING,
        "source": request.model_dump(mode="json")["source"],
        "settings": dict(info.settings),
        "metadata": {**inherited, **request.metadata.model_dump(exclude_none=True)},
        "raw_name": path.name,
        "duration_s": request.duration_s,
        "repeat": request.repeat,
        "record_type": info.format.record_type.label,
        "resolution_s": info.format.tick_s,
    }
