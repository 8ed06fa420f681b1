"""Watching the time in a card's records against the computer's clock."""

from collections import deque
from datetime import datetime

_TOLERATED_S = 1.0
_SETTLE_S = 30.0  # Records wait in the card and on their way to the disk, but not for this long.


class DriftWatch:
    """Keeps the largest drift of a run. A record can be seen late, but never early."""

    def __init__(self) -> None:
        self._worst_s = 0.0
        self._last: datetime | None = None
        self._leads: deque[tuple[datetime, float]] = deque()

    def note(self, recorded: datetime, now: datetime) -> None:
        """`recorded` is the time that the newest record's profile will be given."""
        if recorded == self._last:  # In the dark, the records' time stands still.
            self._leads.clear()
            return
        self._last, settled = recorded, False
        self._leads.append((now, (recorded - now).total_seconds()))
        while abs((now - self._leads[0][0]).total_seconds()) > _SETTLE_S:
            self._leads.popleft()
            settled = len(self._leads) > 2
        lead_s = max(lead_s for _, lead_s in self._leads)
        if settled or lead_s > 0:
            self._worst_s = max(self._worst_s, lead_s, key=abs)

    def warnings(self) -> list[str]:
        if abs(self._worst_s) <= _TOLERATED_S:
            return []
        side = "ahead of" if self._worst_s > 0 else "behind"
        return [
            f"profile times have run up to {abs(self._worst_s):,.0f} s {side} the computer's "
            "clock: they follow the card's clock, or in T3 the laser; shorter runs with repeat "
            "keep them closer"
        ]
