"""Listing, stopping and resuming campaigns, and adding recipes to them."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import Field

from service.analysis.recipe import Recipe, StrictModel
from service.analysis.times import Time
from service.api.campaign_views import Campaign, CampaignGap, CampaignRecipe
from service.api.common import Id, Page, Paged, Paging, TheService, TimeCut, page
from service.api.views import MetadataChange

router = APIRouter(prefix="/campaigns", tags=["campaigns"])


class GapQuery(Paging, TimeCut):
    repeats: bool = Field(True, description="False leaves out the gaps whose reason is `repeat`.")


class RecipeQuery(StrictModel):
    start: Time | None = Field(
        None,
        description="Analyse the stored acquisitions from this time on. Default: from the newest, "
        "or in a stopped campaign all that have their raw files.",
    )


@router.get("", response_model=Page[Campaign])
def list_campaigns(request: Request, paging: Paged, service: TheService) -> dict[str, Any]:
    """The newest first. An acquisition that is posted with `repeat` begins one."""
    rows, total = service.store.campaigns.page(paging.offset, paging.limit)
    return page(request, paging, [Campaign.of(service.store, row) for row in rows], total)


@router.get("/{id}")
def get_campaign(id: Id, service: TheService) -> Campaign:
    return Campaign.of(service.store, service.store.campaigns.get(id))


@router.patch("/{id}")
def describe_campaign(id: Id, body: MetadataChange, service: TheService) -> Campaign:
    """Rename it with all its acquisitions, or change their other metadata."""
    service.store.campaigns.describe(id, body.apply)
    return get_campaign(id, service)


@router.post("/{id}/stop")
def stop_campaign(id: Id, service: TheService) -> Campaign:
    """For good. It stops even while the database is down, although the answer is then 503."""
    service.campaigns.stop(id)
    return get_campaign(id, service)


@router.post("/{id}/resume")
def resume_campaign(id: Id, service: TheService) -> Campaign:
    """Try at once to go on with a campaign that is down. The answer's `state` has the outcome."""
    service.campaigns.resume(id)
    return get_campaign(id, service)


@router.delete("/{id}", status_code=204)
def delete_campaign(id: Id, service: TheService) -> None:
    """Deletes all its acquisitions, for good. 409 until it has been stopped."""
    service.housekeeper.delete_campaign(id)


@router.post("/{id}/recipes", status_code=201)
def add_recipe(
    id: Id, recipe: Recipe, query: Annotated[RecipeQuery, Query()], service: TheService
) -> CampaignRecipe:
    """Analyse each acquisition with this recipe. Posting one that it has takes that up again."""
    return get_recipe(id, service.lasting.add_to_campaign(id, recipe, query.start), service)


@router.get("/{id}/recipes/{recipe_id}")
def get_recipe(id: Id, recipe_id: Id, service: TheService) -> CampaignRecipe:
    return CampaignRecipe.of(service.store, service.store.recipes.get(id, recipe_id))


@router.post("/{id}/recipes/{recipe_id}/cancel")
def cancel_recipe(id: Id, recipe_id: Id, service: TheService) -> CampaignRecipe:
    """No more acquisitions are analysed with it. Its profiles stay."""
    service.store.recipes.cancel(service.store.recipes.get(id, recipe_id).id)
    return get_recipe(id, recipe_id, service)


@router.delete("/{id}/recipes/{recipe_id}", status_code=204)
def delete_recipe(id: Id, recipe_id: Id, service: TheService) -> None:
    """Deletes its analyses too, for good."""
    service.store.recipes.delete(service.store.recipes.get(id, recipe_id).id)
    service.analyses.follow_running()


@router.get("/{id}/gaps", response_model=Page[CampaignGap])
def list_gaps(
    request: Request, id: Id, query: Annotated[GapQuery, Query()], service: TheService
) -> dict[str, Any]:
    """Every time in which it recorded nothing, the oldest first."""
    gaps = service.store.campaigns.gaps(id, query.start, query.end, query.repeats)
    shown = [vars(gap) for gap in gaps[query.offset : query.offset + query.limit]]
    return page(request, query, shown, len(gaps))
