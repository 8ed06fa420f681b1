"""The gaps within one recording: restarts of its source, and times without a laser."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from drivers.recordings import Mark, Recording
from drivers.recordings.ptu import read_request
from drivers.source import Fault
from processing.formats import Mode
from processing.survey import Pause, Tally

LASER_STOPPED = "laser_stopped"
_NO_LASER_S = 0.5  # A recording without a sync for this long lacks its laser.

Gap = dict[str, Any]


def gaps_of(recording: Recording, marks: Sequence[Mark], tally: Tally) -> list[Gap]:
    """In order. One that reaches the end is `lasting`, and its `resumed_at` is that end."""
    found = _restarts(marks)
    if started_at := recording.info.started_at:
        for pause in tally.pauses or _without_any_sync(recording, tally):
            restarts = (m.gap.resumed_at for m in marks if m.gap and m.record <= pause.record)
            origin = max(restarts, default=started_at)
            if pause.ended_s < 1e9:  # Damaged records can span more years than there are.
                began, ended = (
                    origin + timedelta(seconds=s) for s in (pause.began_s, pause.ended_s)
                )
                lasting = pause.record == tally.records - 1
                found.append(_gap(LASER_STOPPED, pause.record, began, ended, lasting))
    if recording.info.format.mode is Mode.T3 and (lost_at := _sync_lost_at(marks)):
        # T3 time stands still without a sync, so only the file's age tells how long.
        written_at = datetime.fromtimestamp(recording.path.stat().st_mtime, lost_at.tzinfo)
        found.append(_gap(LASER_STOPPED, tally.records, lost_at, max(lost_at, written_at), True))
    return sorted(found, key=lambda gap: gap["record"])


def _gap(
    reason: str, record: int, began_at: datetime | None, resumed_at: datetime, lasting: bool = False
) -> Gap:
    times = {"began_at": began_at and began_at.isoformat(), "resumed_at": resumed_at.isoformat()}
    return {"reason": reason, "record": record, **times, "lasting": lasting}


def _restarts(marks: Sequence[Mark]) -> list[Gap]:
    found, first = [], 0
    for index, mark in enumerate(marks):
        if mark.gap:
            began_at = _sync_lost_at(marks[first:index])
            found.append(_gap(mark.gap.reason, mark.record, began_at, mark.gap.resumed_at))
            first = index
    return found


def _sync_lost_at(marks: Sequence[Mark]) -> datetime | None:
    """When the sync went, if it is still missing at the last of these marks."""
    lost_at = None
    for mark in reversed(marks):
        if Fault.SYNC_LOST not in mark.faults:
            break
        lost_at = mark.time
    return lost_at


def _without_any_sync(recording: Recording, tally: Tally) -> list[Pause]:
    """The whole of a T2 run, if its recipes count on syncs and it has none."""
    if tally.syncs or tally.duration_s < _NO_LASER_S:
        return []
    with suppress(KeyError, TypeError):  # Not every file has a request.
        recipes = read_request(recording.path)["analyses"]
        if any(each["sync_channel"] is None and each["sync_rate_hz"] is None for each in recipes):
            return [Pause(tally.records - 1, 0.0, tally.duration_s)]
    return []
