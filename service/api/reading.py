"""Routes that read results. Each serves an analysis, and a campaign as if it were one."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field, create_model

from service.acquisition.request import MAX_ID
from service.analysis.recipe import StrictModel
from service.api.common import Id, TheService
from service.pipeline.results import Results

Q = TypeVar("Q", bound=StrictModel)
_Read = Callable[[Results, Q, Request], Response]

_RECIPE = "One of the campaign's recipes. Default: its first."


def reads(
    router: APIRouter, path: str, model: type[Q], **options: Any
) -> Callable[[_Read[Q]], _Read[Q]]:
    """Serve a function at `/analyses/{id}` + `path`, and at `/campaigns/{id}` + `path`."""
    with_recipe = create_model(
        f"Campaign{model.__name__}",
        __base__=model,
        recipe_id=(int | None, Field(None, ge=1, le=MAX_ID, description=_RECIPE)),
    )

    def register(read: _Read[Q]) -> _Read[Q]:
        def of_analysis(id: Id, query: Any, request: Request, service: TheService) -> Response:
            return read(Results(service.store, id), query, request)

        def of_campaign(id: Id, query: Any, request: Request, service: TheService) -> Response:
            return read(Results.of_campaign(service.store, id, query.recipe_id), query, request)

        for prefix, suffix, endpoint, query in (
            ("/analyses", "", of_analysis, model),
            ("/campaigns", "_of_campaign", of_campaign, with_recipe),
        ):
            endpoint.__annotations__["query"] = Annotated[query, Query()]
            name, url = read.__name__ + suffix, f"{prefix}/{{id}}{path}"
            router.get(url, name=name, description=read.__doc__, **options)(endpoint)
        return read

    return register
