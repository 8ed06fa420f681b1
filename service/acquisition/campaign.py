"""One campaign at work: an acquisition after another, and new attempts after a fault."""

import logging
import math
import threading
import time
from array import array
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from drivers.source import SourceError
from processing.errors import InputError
from service.acquisition.recording_process import DRAIN_LIMIT_S, Ending
from service.acquisition.request import RunRequest
from service.acquisition.run import Run
from service.acquisition.runs import Booking, Runs
from service.errors import ConflictError, DiskFullError
from service.folder import DataFolder
from service.store import (
    REPEAT,
    AcquisitionRow,
    CampaignRow,
    CampaignState,
    Store,
    StoreUnavailableError,
)

log = logging.getLogger(__name__)

DATABASE = "database"
_FIRST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 60.0
_PATIENCE_S = 60.0  # Without `resume`, how long the next acquisition may fail to start
_POLL_S = 0.5
_REFUSALS = (SourceError, InputError, ConflictError, OSError)


@dataclass(frozen=True)
class Pause:
    """A gap that has not ended. It keeps its first reason, and the latest detail."""

    since: datetime
    reason: str
    detail: str | None = None


class Campaign(threading.Thread):
    """Lives until it is stopped or the service closes, and knows its state without the store."""

    def __init__(
        self, row: CampaignRow, ids: Iterable[int], store: Store, folder: DataFolder, runs: Runs
    ) -> None:
        super().__init__(name=f"campaign-{row.id}", daemon=True)
        self.row = row
        self.request = RunRequest.model_validate(
            {"source": row.source, "duration_s": row.duration_s, "repeat": True}
        )
        self.acquisition_ids = array("q", ids)
        self.latest: Run | None = None
        self.pause: Pause | None = None
        self.leaving = threading.Event()
        self._store = store
        self._folder = folder
        self._runs = runs
        self._stopped_at: datetime | None = None
        self._try_until = math.inf if row.resume else 0.0
        self._wait_s = 0.0
        self._wake = threading.Event()
        self._tried = threading.Event()

    @property
    def outage(self) -> Pause | None:
        """The gap that keeps it down."""
        pause = self.pause
        return pause if pause and pause.reason != REPEAT and not self._stopped_at else None

    @property
    def trying(self) -> bool:
        """Whether it will start another acquisition by itself."""
        return time.monotonic() < self._try_until

    def stop(self) -> None:
        """Needs no database, and holds even if the service dies before there is one again."""
        self._stopped_at = self._stopped_at or datetime.now(UTC)
        self.leave()
        try:
            self._folder.permit(self.row.created_at).unlink(missing_ok=True)
        except OSError as error:
            log.warning("the stop of campaign %d rests on the database: %s", self.row.id, error)
        if self.latest is not None:
            self.latest.stop(Ending.STOPPED)
        self.join(DRAIN_LIMIT_S + 5)

    def leave(self) -> None:
        """Start nothing more."""
        self.leaving.set()
        self._wake.set()

    def try_now(self) -> None:
        """Returns once a campaign that is down has tried to start."""
        self._tried.clear()
        if self.outage is not None:
            self._wake.set()
            self._tried.wait(2 * DRAIN_LIMIT_S)

    def run(self) -> None:
        if self.latest is not None:
            self._follow(self.latest)
        while self._await_turn():
            if run := self._attempt():
                self._follow(run)
        self._note(Ending.SHUTDOWN, None)
        while not self._save() and self._stopped_at and not self._runs.closing.wait(_POLL_S):
            pass
        self._tried.set()

    def _await_turn(self) -> bool:
        """False once it is to leave."""
        if not self.leaving.is_set():
            self._save()
            if self._wait_s or not self.trying:
                self._tried.set()
                self._wake.wait(self._wait_s if self.trying else None)
        self._wake.clear()
        return not self.leaving.is_set()

    def _attempt(self) -> Run | None:
        try:
            self._write()  # The acquisition takes its gap from the campaign's row.
            booking = Booking(self._book, self._as_it_stands(), self.leaving)
            self.latest = self._runs.start(self.request, booking)
        except StoreUnavailableError as error:
            self._note(DATABASE, str(error))
            if self.trying and not self.row.resume:
                self._try_until = time.monotonic() + 2 * _PATIENCE_S
        except Exception as error:
            if self.leaving.is_set():
                return None
            if not isinstance(error, (*_REFUSALS, DiskFullError)):
                log.exception("campaign %d could not go on", self.row.id)
            self._note(
                Ending.DISK_FULL if isinstance(error, DiskFullError) else Ending.ERROR, error
            )
            self._blame_latest(error)
        else:
            return self.latest
        self._slow_down()
        return None

    def _as_it_stands(self) -> dict[str, Any]:
        recipes = [each.on_grid for each in self._store.recipes.of(self.row.id) if each.active]
        return {
            "campaign": self.row.created_at.isoformat(),
            "resume": self.row.resume,
            "analyses": [recipe.model_dump(mode="json") for recipe in recipes],
            "metadata": self._store.campaigns.get(self.row.id).metadata,
        }

    def _book(self, columns: dict[str, Any]) -> AcquisitionRow:
        row = self._store.campaigns.extend(self.row.id, columns)
        self.acquisition_ids.append(row.id)
        return row

    def _follow(self, run: Run) -> None:
        if self._stopped_at is not None:  # Since the run was booked
            run.stop(Ending.STOPPED)
        if run.began:
            self.pause = None
            self._hold_to(run)
            self._tried.set()
        began = time.monotonic()
        while not run.finished.wait(_POLL_S):
            if run.store_error is not None and run.ended_at is not None:
                self.pause = Pause(run.ended_at, DATABASE, run.store_error)
        ended, at = run.recorder.ended, run.ended_at or datetime.now(UTC)
        assert ended is not None
        if ended.reason is Ending.COMPLETED:
            self.pause, self._wait_s = self.pause or Pause(at, REPEAT), 0.0
        else:
            self.pause = Pause(at, ended.reason, ended.error)
            if time.monotonic() - began > _LONGEST_PAUSE_S:
                self._wait_s = 0.0
            self._slow_down()
        if not self.row.resume:
            well = ended.reason is Ending.COMPLETED
            self._try_until = time.monotonic() + _PATIENCE_S if well else 0.0

    def _hold_to(self, run: Run) -> None:
        """Keep to the first acquisition's card and tick: no other laser, and no other grid."""
        source, info = self.request.source, run.recorder.info
        if source.kind == "timeharp" and info is not None:
            held = replace(source, serial=info.settings["serial"])
            if source.mode == "T3":
                held = replace(held, resolution_s=info.format.tick_s)
            if held != source:
                self.request = self.request.model_copy(update={"source": held})
                self._save()

    def _note(self, reason: str, detail: object) -> None:
        if self._stopped_at is None and (pause := self.pause):
            text = pause.detail if detail is None else str(detail)
            self.pause = Pause(
                pause.since, reason if pause.reason == REPEAT else pause.reason, text
            )

    def _slow_down(self) -> None:
        longest_s = _LONGEST_PAUSE_S if self.row.resume else 2 * _FIRST_PAUSE_S
        self._wait_s = min(max(2 * self._wait_s, _FIRST_PAUSE_S), longest_s)

    def _blame_latest(self, error: Exception) -> None:
        run = self.latest
        if run and not self.trying and run.recorder.ended and not run.recorder.ended.error:
            with suppress(StoreUnavailableError):
                columns = {"error": f"it could not be repeated: {error}"}
                self._store.acquisitions.update(run.acquisition.id, columns)

    def _save(self) -> bool:
        with suppress(StoreUnavailableError):
            self._write()
            return True
        return False

    def _write(self) -> None:
        pause, state = self.pause, CampaignState.DOWN if self.outage else CampaignState.RUNNING
        if self._stopped_at is not None:
            state = CampaignState.STOPPED
            pause = None if pause and pause.reason in (REPEAT, Ending.STOPPED) else pause
        columns = {
            "state": state,
            "source": self.request.model_dump(mode="json")["source"],
            "stopped_at": self._stopped_at,
            "gap_began_at": pause and pause.since,
            "gap_reason": pause and str(pause.reason),
            "gap_detail": pause and pause.detail,
        }
        self._store.campaigns.update(self.row.id, columns)
