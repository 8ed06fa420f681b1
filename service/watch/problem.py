"""What is wrong, for as long as it lasts."""

from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    STORE = "store"
    WORKERS = "workers"
    DATABASE_DAMAGED = "database_damaged"
    DISK_FULL = "disk_full"
    CAMPAIGN_DOWN = "campaign_down"
    LASER_STOPPED = "laser_stopped"
    DETECTOR_DARK = "detector_dark"
    TRIGGER_UNKNOWN = "trigger_unknown"
    BACKLOG = "backlog"
    RAW_UNKNOWN = "raw_unknown"
    RAW_DAMAGED = "raw_damaged"


@dataclass(frozen=True)
class Problem:
    kind: Kind
    message: str  # May change while the problem lasts
    subject: str = ""  # Tells problems of one kind apart, such as `campaign 3`

    @property
    def key(self) -> str:
        return f"{self.kind} {self.subject}".strip()
