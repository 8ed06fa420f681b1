"""The service itself: its cards, its scenes, its state and the caller's rights."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from drivers.timeharp import Devices
from processing.simulation import SCENES
from service.analysis.recipe import Recipe, StrictModel
from service.api.common import Page, Paged, TheService, page
from service.api.guard import COOKIE
from service.api.tokens import Access, Tokens
from service.demo import scene_recipes
from service.version import VERSION

router = APIRouter(tags=["service"])


class Status(BaseModel):
    version: str
    problems: list[str] = Field(description="Empty while all is well.")
    acquisitions_running: list[int] = Field(description="Their ids.")
    analyses_running: int
    profiles_pending: int = Field(description="The backlog: histogrammed, and not yet fitted.")
    workers: int = Field(description="0 while they start.")
    disk_free_bytes: int
    disk_reserve_bytes: int = Field(description="Recording stops when less than this is free.")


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
    problems = list(service.problems().values())
    free_bytes = service.folder.free_bytes
    if free_bytes < service.folder.min_free_bytes:
        problems.append("the disk is nearly full, so nothing can be recorded")
    return Status(
        version=VERSION,
        problems=problems,
        acquisitions_running=[row.id for row in service.store.acquisitions.running()],
        analyses_running=len(analyses),
        profiles_pending=sum(analysis.profiles_pending for analysis in analyses),
        workers=service.analyses.dispatcher.capacity,
        disk_free_bytes=free_bytes,
        disk_reserve_bytes=service.folder.min_free_bytes,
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
