"""Times as users give them."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated

from pydantic import ValidationError, WrapValidator

# These leave room to convert and to add.
_EARLIEST, _TOO_LATE = datetime(1900, 1, 1, tzinfo=UTC), datetime(9001, 1, 1, tzinfo=UTC)


def _in_utc(given: object, parse: Callable[[object], datetime]) -> datetime:
    """A time without a zone is taken as UTC."""
    time = None
    if re.match(r"\d{4}-", str(given)):  # Or 20260301 would count seconds from 1970.
        with suppress(ValidationError):
            time = parse(given)
    if time is None:
        raise ValueError("write a time like 2026-03-01T12:00:00Z; in a URL, a zone's + is %2B")
    time = time if time.tzinfo else time.replace(tzinfo=UTC)
    if not _EARLIEST <= time < _TOO_LATE:
        raise ValueError("the year must lie between 1900 and 9000")
    return time.astimezone(UTC)


Time = Annotated[datetime, WrapValidator(_in_utc)]
