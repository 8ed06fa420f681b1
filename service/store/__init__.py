"""Everything that knows SQL."""

from pathlib import Path

from service.store.acquisitions import AcquisitionRow, Acquisitions, AcquisitionState
from service.store.analyses import Analyses, AnalysisRow, AnalysisState
from service.store.calibrations import CalibrationRow, Calibrations
from service.store.campaigns import REPEAT, CampaignRow, Campaigns, CampaignState
from service.store.database import Database, NotFoundError, StoreDamagedError, StoreUnavailableError
from service.store.profiles import ProfileRow, Profiles
from service.store.queue import Pending, Queue
from service.store.recipes import RecipeRow, Recipes
from service.store.retention import Retention, Usage

__all__ = [
    "REPEAT",
    "AcquisitionRow",
    "AcquisitionState",
    "AnalysisRow",
    "AnalysisState",
    "CalibrationRow",
    "CampaignRow",
    "CampaignState",
    "NotFoundError",
    "Pending",
    "ProfileRow",
    "RecipeRow",
    "Store",
    "StoreDamagedError",
    "StoreUnavailableError",
    "Usage",
]


class Store:
    """The database at `url`, or SQLite in `folder`, brought up to this release's schema."""

    def __init__(self, folder: Path, url: str | None = None) -> None:
        self.database = Database(folder, url)
        self.acquisitions = Acquisitions(self.database)
        self.analyses = Analyses(self.database)
        self.calibrations = Calibrations(self.database)
        self.campaigns = Campaigns(self.database)
        self.recipes = Recipes(self.database)
        self.retention = Retention(self.database)
        self.profiles = Profiles(self.database)
        self.queue = Queue(self.database)

    def close(self) -> None:
        self.database.close()
