"""What the routes share: parameters, paging, and fast JSON."""

from collections.abc import Sequence
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
import orjson
from fastapi import Depends, Path, Query, Request, Response
from pydantic import BaseModel, Field, model_validator

from service.acquisition.request import MAX_ID
from service.analysis.recipe import StrictModel
from service.analysis.times import Time
from service.core import Service

T = TypeVar("T")


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]
Id = Annotated[int, Path(ge=0, le=MAX_ID)]


class Paging(StrictModel):
    offset: int = Field(0, ge=0, le=10**15)
    limit: int = Field(100, ge=1, le=1000)


class TimeCut(StrictModel):
    start: Time | None = Field(
        None, description="The earliest profile time. UTC if it has no zone."
    )
    end: Time | None = Field(None, description="The latest profile time.")

    @model_validator(mode="after")
    def _ordered(self) -> "TimeCut":
        if self.start and self.end and self.end < self.start:
            raise ValueError("the time span is reversed: end lies before start")
        return self


Paged = Annotated[Paging, Query()]


class Page(BaseModel, Generic[T]):
    items: list[T]
    total: int
    next: str | None = Field(description="The next page's path and query; null on the last.")


def page(request: Request, paging: Paging, items: Sequence[Any], total: int) -> dict[str, Any]:
    following = paging.offset + paging.limit
    url = request.url.include_query_params(offset=following)
    link = f"{url.path}?{url.query}" if following < total else None
    return {"items": items, "total": total, "next": link}


def json_bytes(content: Any) -> bytes:
    """JSON with arrays and dataclasses, many times faster than a model could give. NaN is null."""
    return orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z)


def json_response(content: Any) -> Response:
    return Response(json_bytes(content), media_type="application/json")


def exactly(array: Any) -> Any:
    """An array that reads back from JSON as the same numbers that the exports hold."""
    return np.ascontiguousarray(array, np.float64 if array.dtype.kind == "f" else np.int64)


def returns(media_type: str) -> dict[str, Any]:
    """Route options for an answer that is not JSON."""
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}
