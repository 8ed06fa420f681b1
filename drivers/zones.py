"""The time zone of files that name none."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from processing.errors import InputError

NO_ZONE = "not in the file; the recording computer's clock is taken as UTC"

_OFFSET = re.compile(r"(?:UTC)?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", re.ASCII | re.IGNORECASE)


def zone_named(name: str) -> tzinfo:
    """A name of the IANA database, or a fixed offset such as `-07:00`."""
    if name.strip().upper() in ("UTC", "Z"):
        return UTC
    if offset := _OFFSET.fullmatch(name.strip()):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    try:
        return ZoneInfo(name.strip())
    except (LookupError, ValueError, OSError):
        raise InputError(
            f"there is no time zone {name!r}: write it like America/Denver or UTC-07:00", "timezone"
        ) from None


def in_utc(time: datetime, zone: tzinfo, warnings: list[str]) -> datetime:
    """A time that names no zone is taken in `zone`. Adds to `warnings` if that leaves it open."""
    if time.tzinfo is None:
        time = time.replace(tzinfo=zone)
        doubt = (
            f"the clocks of {zone} changed on {time:%Y-%m-%d}, and times in that hour may be an "
            "hour off; if the recorder keeps one offset all year, give that, such as UTC-07:00"
        )
        if time.utcoffset() != time.replace(fold=1).utcoffset() and doubt not in warnings:
            warnings.append(doubt)
    return time.astimezone(UTC)
