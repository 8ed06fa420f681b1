"""The header that tauflux writes. Files outlive releases: add to it, and never change a meaning."""

import json
import math
import uuid
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from importlib import metadata
from typing import Any

from drivers.recordings.tags import PREAMBLE, Tags, pack_tag
from drivers.source import SourceInfo
from processing.errors import InputError
from processing.formats import Mode, RecordFormat, RecordType

VERSION = 1
VERSION_TAG = "Tauflux_Format"
SOURCE_TAG = "Tauflux_Source"
MARK_COUNT_TAG = "Tauflux_MarkCount"
MARKS_TAG = "Tauflux_Marks"
COUNT_TAG = "TTResult_NumberOfRecords"
STOP_REASON_TAG = "TTResult_StopReason"
DURATION_TAGS = ("MeasDesc_AcquisitionTime", "TTResult_StopAfter")  # ms
EPOCH = datetime(1899, 12, 30, tzinfo=UTC)  # A date tag counts days from here.

_HARDWARE = {
    "TIMEHARP260N": "TimeHarp 260 N",
    "TIMEHARP260P": "TimeHarp 260 P",
    "MULTIHARP": "MultiHarp",
    "HYDRAHARP2": "HydraHarp",
    "HYDRAHARP1": "HydraHarp",
    "PICOHARP300": "PicoHarp 300",
}


class StopReason(IntEnum):
    """Why a recording ended, valued by its code in a PTU header."""

    TIME_OVER = 0
    MANUAL = 1
    OVERFLOW = 2
    ERROR = 3
    UNKNOWN = -1
    FIFO_OVERRUN = -2
    DEVICE_ERROR = -4
    FILE_ERROR = -5
    OUT_OF_MEMORY = -6
    SUSPEND = -7
    SYSTEM_ERROR = -8
    QUEUE_OVERRUN = -9
    FIFO_READ_FAILED = -10
    ILLEGAL_DATA = -11
    REFERENCE_CLOCK_LOST = -12
    SYNC_LOST = -13


def device_of(record_type: RecordType) -> str:
    return record_type.name.partition("_")[0]


def build_header(info: SourceInfo) -> bytes:
    """The standard tags for other readers, and all of `info` as JSON. The counts start at 0."""
    created = (info.started_at or datetime.now(UTC)).astimezone(UTC)
    tags: dict[str, int | float | str | None] = {
        "File_GUID": f"{{{str(uuid.uuid4()).upper()}}}",
        "File_CreatingTime": (created - EPOCH) / timedelta(days=1),
        "File_Comment": "Times are in UTC.",
        "CreatorSW_Name": "tauflux",
        "CreatorSW_Version": _software_version(),
        "HW_Type": _HARDWARE[device_of(info.format.record_type)],
        "Measurement_SubMode": 0,
        **_format_tags(info.format),
        **dict.fromkeys(DURATION_TAGS, 0),
        STOP_REASON_TAG: StopReason.UNKNOWN,
        COUNT_TAG: 0,
        VERSION_TAG: VERSION,
        MARK_COUNT_TAG: 0,
        SOURCE_TAG: json.dumps(_to_json(info), allow_nan=False),
        "Header_End": None,
    }
    return PREAMBLE + b"".join(
        pack_tag(name, value, date=name == "File_CreatingTime") for name, value in tags.items()
    )


def is_own(tags: Tags) -> bool:
    """Whether tauflux wrote this header. A format from the future is refused."""
    version = tags.integer(VERSION_TAG)
    if version is not None and version > VERSION:
        raise InputError(
            f"the file is in tauflux's format {version}, and this release reads up to {VERSION}; "
            "upgrade tauflux"
        )
    return version is not None


def read_own_info(tags: Tags) -> SourceInfo | None:
    """What `build_header` was given. None for a foreign header, or one that was edited since."""
    if not is_own(tags):
        return None
    try:
        info = _from_json(json.loads(str(tags.values[SOURCE_TAG])))
        standard = _format_tags(info.format)
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        raise InputError(f"the PTU header is damaged: {SOURCE_TAG} cannot be read") from None
    return info if all(tags.values.get(name) == standard[name] for name in standard) else None


def _format_tags(format: RecordFormat) -> dict[str, int | float]:
    period_s = format.sync_period_s or 0.0
    return {
        "Measurement_Mode": 2 if format.mode is Mode.T2 else 3,
        "MeasDesc_GlobalResolution": float(format.tick_s if format.mode is Mode.T2 else period_s),
        "MeasDesc_Resolution": float(format.tick_s),
        "MeasDesc_Offset": round(format.offset_s * 1e9),
        "TTResult_SyncRate": round(1 / period_s) if period_s else 0,
        "TTResultFormat_TTTRRecType": format.record_type.value,
        "TTResultFormat_BitsPerRecord": 32,
    }


def _to_json(info: SourceInfo) -> dict[str, Any]:
    return {
        "record_type": info.format.record_type.label,
        "tick_s": info.format.tick_s,
        "sync_period_s": info.format.sync_period_s,
        "offset_s": info.format.offset_s,
        "started_at": info.started_at and info.started_at.isoformat(),
        "settings": dict(info.settings),
        "input_deadtime_s": {str(key): value for key, value in info.input_deadtime_s.items()},
    }


def _from_json(fields: dict[str, Any]) -> SourceInfo:
    json.dumps(fields, allow_nan=False, ensure_ascii=False).encode()  # No NaN, no lone surrogate
    period_s, started_at = fields["sync_period_s"], fields["started_at"]
    format = RecordFormat(
        RecordType.from_label(fields["record_type"]),
        _seconds(fields["tick_s"], 1e-15, 1.0),
        None if period_s is None else _seconds(period_s, 1e-12, 1e6),
        _seconds(fields["offset_s"], -1.0, 1.0),
    )
    if format.mode is Mode.T3 and period_s is None:
        raise ValueError("T3 needs a sync period")
    return SourceInfo(
        format,
        None if started_at is None else parse_time(started_at),
        dict(fields["settings"].items()),
        {int(key): _seconds(value, 0.0, 1.0) for key, value in fields["input_deadtime_s"].items()},
    )


def _seconds(value: float, least: float, most: float) -> float:
    if not (math.isfinite(value) and least <= value <= most):
        raise ValueError(f"{value} s is out of range")
    return float(value)


def parse_time(text: str) -> datetime:
    """An ISO 8601 time with its zone, in years that leave room for arithmetic."""
    time = datetime.fromisoformat(text)
    if time.tzinfo is None or not 1900 <= time.year < 3000:
        raise ValueError(f"{text!r} is no usable time")
    return time.astimezone(UTC)


def _software_version() -> str:
    try:
        return metadata.version("tauflux")
    except metadata.PackageNotFoundError:  # A checkout that was never installed
        return "unknown"
