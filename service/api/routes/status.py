"""The service itself: its cards, its scenes, its state and the caller's rights."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from drivers.timeharp import Devices
from processing.simulation import SCENES
from service.acquisition.trigger import TriggerState
from service.analysis.recipe import Recipe, StrictModel
from service.api.common import Page, Paged, TheService, page
from service.api.guard import COOKIE
from service.api.tokens import Access, Tokens
from service.demo import scene_recipes
from service.version import VERSION

router = APIRouter(tags=["service"])


class RetentionLimits(BaseModel):
    """Null is no limit. `days` and `bytes` apply to whole acquisitions, raw file and results."""

    days: float | None
    bytes: int | None
    raw_days: float | None
    raw_bytes: int | None


class Status(BaseModel):
    version: str
    problems: list[str] = Field(description="Empty while all is well.")
    acquisitions_running: list[int] = Field(description="Their ids.")
    campaigns_running: list[int] = Field(description="Their ids, between two repeats as well.")
    campaigns_down: list[int]
    trigger: TriggerState = Field(description="The card's trigger output, which can fire a laser.")
    analyses_running: int
    profiles_pending: int = Field(description="The backlog: histogrammed, and not yet fitted.")
    workers: int = Field(description="0 while they start.")
    disk_free_bytes: int
    disk_reserve_bytes: int = Field(description="Recording stops when less than this is free.")
    raw_bytes: int = Field(description="Of all raw files that are kept.")
    results_bytes: int = Field(description="Of all stored histograms and fits.")
    retention: RetentionLimits


class Scene(BaseModel):
    id: str
    recipes: list[Recipe] = Field(description="One that suits each of its detectors.")


class AccessQuery(StrictModel):
    cookie: bool | None = Field(
        None, description="True sets a cookie that lets this browser read; false removes it."
    )


class Rights(BaseModel):
    access: Access
    token_required: bool


@router.get("/devices")
def list_devices(service: TheService) -> Devices:
    """The cards with their live rates, or in `problems` what is missing."""
    return service.runs.devices()


@router.get("/scenes", response_model=Page[Scene])
def list_scenes(request: Request, paging: Paged) -> dict[str, Any]:
    """What a `simulation` source can show."""
    names = list(SCENES)[paging.offset : paging.offset + paging.limit]
    scenes = [Scene(id=name, recipes=scene_recipes(name)) for name in names]
    return page(request, paging, scenes, len(SCENES))


@router.get("/status")
def get_status(service: TheService) -> Status:
    analyses = service.store.analyses.running()
    settings, usage = service.settings, service.retention.usage()
    return Status(
        version=VERSION,
        problems=[problem.message for problem in service.watch.problems()],
        acquisitions_running=[row.id for row in service.store.acquisitions.running()],
        campaigns_running=service.campaigns.running(),
        campaigns_down=[each.campaign_id for each in service.campaigns.down()],
        trigger=service.campaigns.trigger(),
        analyses_running=len(analyses),
        profiles_pending=sum(analysis.profiles_pending for analysis in analyses),
        workers=service.analyses.dispatcher.capacity,
        disk_free_bytes=service.folder.free_bytes,
        disk_reserve_bytes=service.folder.min_free_bytes,
        raw_bytes=usage.raw_bytes,
        results_bytes=usage.results_bytes,
        retention=RetentionLimits(
            days=settings.retention_days,
            bytes=settings.retention_bytes,
            raw_days=settings.raw_retention_days,
            raw_bytes=settings.raw_retention_bytes,
        ),
    )


@router.get("/access")
def get_access(
    request: Request, response: Response, query: Annotated[AccessQuery, Query()]
) -> Rights:
    """What the caller may do. The cookie is for links, which cannot carry a token."""
    tokens: Tokens = request.app.state.tokens
    if query.cookie is False:
        response.delete_cookie(COOKIE, httponly=True, samesite="strict")
    elif query.cookie and tokens.write is not None:
        secure = request.url.scheme == "https"
        response.set_cookie(COOKIE, tokens.cookie, secure=secure, httponly=True, samesite="strict")
    return Rights(access=request.state.access, token_required=tokens.write is not None)
