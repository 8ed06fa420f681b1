"""Campaigns as clients see them."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from service.analysis.recipe import Recipe
from service.store import CampaignRow, CampaignState, RecipeRow, Store


class CampaignRecipe(BaseModel):
    """One recipe across a campaign: an analysis of each acquisition, all on one grid."""

    id: int
    campaign_id: int
    active: bool = Field(description="Each new acquisition is analysed with it.")
    catching_up: bool = Field(description="Some earlier acquisitions still await their analysis.")
    recipe: Recipe = Field(description="With the window and bin width used, once `bins` is known.")
    requested: Recipe
    bins: int | None
    analyses: int
    analyses_running: int
    analyses_failed: int
    latest_analysis_id: int | None = Field(description="That of the newest acquisition.")
    profiles_total: int
    profiles_fitted: int
    profiles_failed: int
    stored_bytes: int

    @classmethod
    def of(cls, store: Store, row: RecipeRow) -> "CampaignRecipe":
        shown = {"recipe": row.on_grid, "catching_up": row.backlog_from is not None}
        return cls.model_validate(vars(row) | vars(store.recipes.progress(row.id)) | shown)


class CampaignGap(BaseModel):
    """A time in which nothing was recorded."""

    reason: str = Field(
        description="`repeat` between two acquisitions; `shutdown`, `killed`, `disk_full`, "
        "`database` or `error` for an outage; or the reason of a gap within an acquisition."
    )
    detail: str | None
    began_at: datetime | None = Field(description="Null where only its end is known.")
    ended_at: datetime | None = Field(description="Null while it lasts.")
    acquisition_id: int | None = Field(description="The one that it precedes, or lies in.")


class Campaign(BaseModel):
    id: int
    state: CampaignState = Field(
        description="`running`, between two repeats as well; `down` after a fault; `stopped`."
    )
    down: CampaignGap | None = Field(description="Since when and why, while it is down.")
    resume: bool = Field(description="While it is down, it tries again by itself.")
    source: dict[str, Any]
    metadata: dict[str, Any]
    duration_s: float = Field(description="Of each acquisition.")
    created_at: datetime
    stopped_at: datetime | None
    started_at: datetime | None = Field(description="Of the oldest acquisition that is stored.")
    recorded_until: datetime | None
    acquisitions: int = Field(description="How many are stored.")
    first_acquisition_id: int | None
    latest_acquisition_id: int | None
    recorded_s: float
    records: int
    raw_bytes: int = Field(description="Of the raw files that are kept.")
    raw_kept_from: datetime | None = Field(
        description="Nothing before this can be analysed again. Null if no raw file is left."
    )
    outages: int = Field(description="Past gaps between acquisitions, other than `repeat`.")
    recipes: list[CampaignRecipe]

    @classmethod
    def of(cls, store: Store, row: CampaignRow) -> "Campaign":
        gap = {"reason": row.gap_reason, "detail": row.gap_detail, "began_at": row.gap_began_at}
        lasting = gap | {"ended_at": None, "acquisition_id": None}
        shown = {
            "down": lasting if row.state is CampaignState.DOWN else None,
            "recipes": [CampaignRecipe.of(store, each) for each in store.recipes.of(row.id)],
        }
        return cls.model_validate(vars(row) | vars(store.campaigns.extent(row.id)) | shown)
