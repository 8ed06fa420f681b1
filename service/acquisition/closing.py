"""Closing the books on a run, however it ended."""

import logging
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import Timeout

from drivers.recordings import open_recording, repair
from processing.errors import InputError
from service.acquisition.ledger import Ledger
from service.acquisition.recording_process import DRAIN_LIMIT_S, Ended, Ending, writer_lock
from service.acquisition.trigger import TriggerGuard, fires
from service.store import AcquisitionRow, AcquisitionState

log = logging.getLogger(__name__)


def final_columns(
    acquisition: AcquisitionRow,
    path: Path,
    ended: Ended,
    warnings: list[str],
    trigger: TriggerGuard,
    ledger: Ledger | None = None,
) -> dict[str, Any]:
    """Make the card safe and the raw file whole, and count what is left to count."""
    ended_at = datetime.now(UTC)
    columns: dict[str, Any] = {}
    errors = [ended.error]
    with suppress(OSError, Timeout):  # The recorder of a service that died may still be draining.
        lock = writer_lock(path)
        lock.acquire(timeout=DRAIN_LIMIT_S + 5)
        lock.release()
    if fires(acquisition.source) and ended.reason in (Ending.KILLED, Ending.ERROR):
        errors.append(trigger.switch_off(acquisition.settings["serial"]))
    try:
        if acquisition.started_at is not None or path.exists():
            ended_at = _repair(path)
            ledger = ledger or Ledger(open_recording(path, growing=True), acquisition.tally)
            ledger.catch_up()
            columns = ledger.columns(warnings, final=True)
        Path(writer_lock(path).lock_file).unlink(missing_ok=True)
    except (InputError, OSError, Timeout) as error:
        errors.append(f"the raw file cannot be read: {getattr(error, 'strerror', None) or error}")
    until = max(ended_at, columns.get("recorded_until") or ended_at)
    columns |= {"ended_at": ended_at, "recorded_until": until}
    error_text = "; ".join(filter(None, errors)) or None
    if error_text:
        log.warning("acquisition %d: %s", acquisition.id, error_text)
    state = _state(
        ended.reason, endless=acquisition.source["kind"] != "replay" and not acquisition.duration_s
    )
    return {**columns, "state": state, "stop_reason": ended.reason.value, "error": error_text}


def _repair(path: Path) -> datetime:
    """Returns when the file was last written, which a second repair finds the same."""
    with writer_lock(path).acquire(timeout=0):
        written = path.stat()
        repair(path)
        with suppress(OSError):
            os.utime(path, ns=(written.st_atime_ns, written.st_mtime_ns))
    return datetime.fromtimestamp(written.st_mtime, UTC)


def _state(reason: Ending, endless: bool) -> AcquisitionState:
    if reason is Ending.ERROR:
        return AcquisitionState.FAILED
    if reason in (Ending.COMPLETED, Ending.STOPPED) or (reason is Ending.SHUTDOWN and endless):
        return AcquisitionState.DONE
    return AcquisitionState.INTERRUPTED
