"""Listing, stopping and resuming campaigns, and adding recipes to them."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import Field

from service.api.campaign_views import Campaign, CampaignGap
from service.api.common import Id, Page, Paged, Paging, TheService, TimeCut, page
from service.store import REPEAT

router = APIRouter(prefix="/campaigns", tags=["campaigns"])


class GapQuery(Paging, TimeCut):
    repeats: bool = Field(True, description="False leaves out the gaps whose reason is `repeat`.")


@router.get("", response_model=Page[Campaign])
def list_campaigns(request: Request, paging: Paged, service: TheService) -> dict[str, Any]:
    """The newest first. An acquisition that is posted with `repeat` begins one."""
    rows, total = service.store.campaigns.page(paging.offset, paging.limit)
    return page(request, paging, [Campaign.of(service.store, row) for row in rows], total)


@router.get("/{id}")
def get_campaign(id: Id, service: TheService) -> Campaign:
    return Campaign.of(service.store, service.store.campaigns.get(id))


@router.get("/{id}/gaps", response_model=Page[CampaignGap])
def list_gaps(
    request: Request, id: Id, query: Annotated[GapQuery, Query()], service: TheService
) -> dict[str, Any]:
    """Every time in which it recorded nothing, the oldest first."""
    gaps = service.store.campaigns.gaps(id, query.start, query.end)
    gaps = [gap for gap in gaps if query.repeats or gap.reason != REPEAT]
    shown = [vars(gap) for gap in gaps[query.offset : query.offset + query.limit]]
    return page(request, query, shown, len(gaps))
