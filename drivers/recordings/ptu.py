"""Opening a PTU file, whoever wrote it."""

import json
import math
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from io import BufferedReader
from pathlib import Path
from typing import Any

from drivers.recordings import header
from drivers.recordings.disk import RECORD_BYTES, reading, size_of
from drivers.recordings.header import StopReason
from drivers.recordings.marks import MarkReader, journal_path
from drivers.recordings.recording import BinaryRecording
from drivers.recordings.tags import Tags, read_tags
from drivers.recordings.units import read_format, read_record_type
from drivers.source import SourceInfo
from drivers.zones import NO_ZONE, in_utc
from processing.formats import Mode, RecordType

# A card never repeats a record, so this many zero bytes are a hole and no photons.
HOLE_BYTES = 512
REQUEST_TAG = "Tauflux_Request"

_SETTINGS = (
    *("HW", "CreatorSW_Name", "CreatorSW_Version", "File_GUID", "File_Comment"),
    *("MeasDesc_Binning", "MeasDesc_Offset", "TTResult_SyncRate", "TTResult_InputRate"),
)
_MAX_SETTINGS = 1000
_MAX_SETTING_CHARACTERS = 2000
_EVENTS_DROPPED_FLAG = 0x080
_QUIET_STOPS = {StopReason.TIME_OVER, StopReason.MANUAL, StopReason.UNKNOWN}


def open_ptu(
    path: Path,
    file: BufferedReader,
    record_type: RecordType | None,
    resolution_s: float | None,
    sync_rate_hz: float | None,
    growing: bool,
) -> BinaryRecording:
    tags = read_tags(file)
    warnings: list[str] = []
    own = header.read_own_info(tags)
    record_type = read_record_type(tags, record_type, warnings)
    if record_type.mode is Mode.T2:
        sync_rate_hz = None  # It folds T2 times in an analysis, and is no part of their format.
    if own is not None and resolution_s is None and sync_rate_hz is None:
        info = own
    else:
        format = read_format(tags, record_type, resolution_s, sync_rate_hz, warnings)
        info = replace(own or _foreign_info(tags, SourceInfo(format)), format=format)
    if (lasted_ms := tags.integer("TTResult_StopAfter") or 0) > 0:
        info = replace(info, lasted_s=lasted_ms / 1e3)
    marks = marks_of(path, tags)
    warnings += _divider_warnings(tags, info)
    if not growing:
        warnings += _size_warnings(file, tags)
        warnings += _run_warnings(tags)
        if (missing := (tags.integer(header.MARK_COUNT_TAG) or 0) - len(marks.read())) > 0:
            warnings.append(
                f"{missing} marks of lost data or gaps are missing, so results may be wrong "
                "without a flag; keep a raw file's .journal beside it, or download it from the "
                "service, which embeds them"
            )
    return BinaryRecording(path, "ptu", info, warnings, tags.size, marks, growing)


def read_request(path: Path) -> Any:
    """What started the run that wrote this raw file. None if the file does not say."""
    with reading(path) as file, suppress(LookupError, ValueError):
        return json.loads(str(read_tags(file).values[REQUEST_TAG]))
    return None


def was_closed(path: Path) -> bool:
    """False for a raw file whose writer died before it could complete the header."""
    with reading(path) as file:
        tags = read_tags(file)
    return not header.is_own(tags) or tags.integer(header.STOP_REASON_TAG) != StopReason.UNKNOWN


def marks_of(path: Path, tags: Tags) -> MarkReader:
    if isinstance(embedded := tags.values.get(header.MARKS_TAG), bytes):
        return MarkReader(embedded=embedded)
    return MarkReader(journal_path(path) if header.is_own(tags) else None)


def cut_record_warnings(data_bytes: int) -> list[str]:
    if spare := data_bytes % RECORD_BYTES:
        return [f"the last record is cut short, with {spare} of its 4 bytes, and is left out"]
    return []


def _size_warnings(file: BufferedReader, tags: Tags) -> list[str]:
    data_bytes = size_of(file) - tags.size
    found, stated = data_bytes // RECORD_BYTES, tags.integer(header.COUNT_TAG)
    warnings = cut_record_warnings(data_bytes)
    if stated != found:
        says = "gives no record count" if stated is None else f"counts {stated:,} records"
        warnings.append(f"the header {says}, but the file holds {found:,}; reading all of those")
    if data_bytes >= HOLE_BYTES:
        file.seek(tags.size + data_bytes - HOLE_BYTES)
        if not any(file.read(HOLE_BYTES)):
            warnings.append(
                "the file ends in zeros, as after a crash or an unfinished copy; "
                "they read as photons on the first channel"
            )
    return warnings


def _run_warnings(tags: Tags) -> list[str]:
    warnings = []
    code = tags.integer(header.STOP_REASON_TAG)
    if reasons := [reason for reason in set(StopReason) - _QUIET_STOPS if reason == code]:
        name = reasons[0].name.lower().replace("_", " ").replace("fifo", "FIFO")
        warnings.append(f"the header says that the run stopped early: {name}")
    if (tags.integer("TTResult_MDescWarningFlags") or 0) & _EVENTS_DROPPED_FLAG:
        warnings.append(
            "the header says that the card dropped events, but not when; the flux may be too low"
        )
    return warnings


def _divider_warnings(tags: Tags, info: SourceInfo) -> list[str]:
    divider = tags.integer("HWSync_Divider") or info.settings.get("sync_divider")
    if info.format.mode is Mode.T3 or not isinstance(divider, int) or divider <= 1:
        return []
    return [
        f"the sync divider was {divider}, so this T2 file may hold only one sync for every "
        f"{divider} shots, and show the laser at 1/{divider} of its rate; record with divider 1"
    ]


def _foreign_info(tags: Tags, info: SourceInfo) -> SourceInfo:
    settings: dict[str, Any] = {}
    for name, value in tags.values.items():
        if not name.startswith(_SETTINGS) or len(settings) >= _MAX_SETTINGS:
            continue
        if isinstance(value, str):
            settings[name] = value[:_MAX_SETTING_CHARACTERS]
        elif isinstance(value, int | float) and math.isfinite(value):
            settings[name] = value
    if (started_at := _started_at(tags)) and started_at.tzinfo is None:
        settings["time_zone"] = NO_ZONE
    return replace(info, started_at=started_at and in_utc(started_at, UTC, []), settings=settings)


def _started_at(tags: Tags) -> datetime | None:
    """Naive, unless the tag is ISO text with a zone."""
    if isinstance(text := tags.values.get("File_CreatingTime"), str):
        with suppress(ValueError):
            time = datetime.fromisoformat(text.strip())
            return time if 1980 <= time.year < 2200 else None
    days = tags.number("File_CreatingTime") or 0
    if not 29_221 <= days < 109_575:  # 1980 to 2200; anything else is an unset or damaged tag.
        return None
    return header.EPOCH.replace(tzinfo=None) + timedelta(milliseconds=round(days * 86_400_000))
