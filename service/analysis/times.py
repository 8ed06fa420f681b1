"""Times as users give them."""

from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator


def _in_utc(time: datetime) -> datetime:
    """A time without a zone is taken as UTC. The year's limits leave room to convert and add."""
    if not 1900 <= time.year <= 9000:
        raise ValueError("the year must lie between 1900 and 9000")
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


Time = Annotated[datetime, AfterValidator(_in_utc)]
