"""Closing the books on a run, however it ended."""

import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import Timeout

from drivers.recordings import open_recording, repair
from drivers.source import SourceError
from drivers.timeharp import switch_off_trigger
from processing.errors import InputError
from service.acquisition.devices import call_in_process
from service.acquisition.ledger import Ledger
from service.acquisition.recording_process import DRAIN_LIMIT_S, Ended, Ending, writer_lock
from service.store import AcquisitionRow, AcquisitionState

log = logging.getLogger(__name__)


def final_columns(
    acquisition: AcquisitionRow,
    path: Path,
    ended: Ended,
    warnings: list[str],
    library: str | None,
    ledger: Ledger | None = None,
) -> dict[str, Any]:
    """Make the card safe and the raw file whole, and count what is left to count."""
    columns: dict[str, Any] = {"ended_at": datetime.now(UTC)}
    errors = [ended.error]
    try:
        with writer_lock(path).acquire(timeout=DRAIN_LIMIT_S + 5):
            if ended.reason is Ending.KILLED:
                errors.append(
                    make_trigger_safe({**acquisition.source, **acquisition.settings}, library)
                )
            columns["ended_at"] = datetime.fromtimestamp(path.stat().st_mtime, UTC)
            repair(path)
        Path(writer_lock(path).lock_file).unlink(missing_ok=True)
        ledger = ledger or Ledger(open_recording(path, growing=True), acquisition.tally)
        ledger.catch_up()
        columns |= ledger.columns(warnings, final=True)
    except (InputError, OSError, Timeout) as error:
        errors.append(f"the raw file cannot be read: {getattr(error, 'strerror', None) or error}")
    error_text = "; ".join(filter(None, errors)) or None
    if error_text:
        log.warning("acquisition %d: %s", acquisition.id, error_text)
    state = _state(
        ended.reason, endless=acquisition.source["kind"] != "replay" and not acquisition.duration_s
    )
    return {**columns, "state": state, "stop_reason": ended.reason.value, "error": error_text}


def make_trigger_safe(settings: dict[str, Any], library: str | None) -> str | None:
    """Switch off a trigger output that a killed recorder left on. Returns what went wrong."""
    if settings.get("kind") != "timeharp" or settings.get("trigger_period_s") is None:
        return None
    try:
        call_in_process(switch_off_trigger, library, settings.get("serial"))
    except SourceError as error:
        return f"THE TRIGGER OUTPUT MAY STILL BE ON: {error}"
    return None


def _state(reason: Ending, endless: bool) -> AcquisitionState:
    if reason is Ending.ERROR:
        return AcquisitionState.FAILED
    if reason in (Ending.COMPLETED, Ending.STOPPED) or (reason is Ending.SHUTDOWN and endless):
        return AcquisitionState.DONE
    return AcquisitionState.INTERRUPTED
