"""Errors as RFC 9457 problem documents."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from drivers.source import SourceBusyError, SourceError
from processing.errors import InputError
from service.errors import NO_SPACE, ConflictError, DiskFullError
from service.store import NotFoundError, StoreUnavailableError

MEDIA_TYPE = "application/problem+json"
_MOST_ERRORS = 20
_STATUS: dict[type[Exception], HTTPStatus] = {
    ClientDisconnect: HTTPStatus.BAD_REQUEST,
    NotFoundError: HTTPStatus.NOT_FOUND,
    ConflictError: HTTPStatus.CONFLICT,
    SourceBusyError: HTTPStatus.CONFLICT,
    SourceError: HTTPStatus.FAILED_DEPENDENCY,
    StoreUnavailableError: HTTPStatus.SERVICE_UNAVAILABLE,
    DiskFullError: HTTPStatus.INSUFFICIENT_STORAGE,
}
_SOURCE_KINDS = ("timeharp", "simulation", "replay")


class FieldError(BaseModel):
    field: str | None = Field(description="A path such as `analyses.0.window_s`.")
    message: str


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] = []


def problem(
    status: int,
    detail: str,
    errors: Sequence[FieldError] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    title = HTTPStatus(status).phrase
    body = Problem(title=title, status=status, detail=_encodable(detail), errors=list(errors))
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


def handle_errors(app: FastAPI) -> None:
    for kind in (*_STATUS, InputError, RequestValidationError, HTTPException, OSError, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(_request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        errors = [_field_error(each) for each in error.errors()[:_MOST_ERRORS]]
        detail = "; ".join(": ".join(filter(None, [e.field, e.message])) for e in errors)
        return problem(422, detail, errors)
    if isinstance(error, InputError):
        message = _encodable(str(error))
        return problem(422, message, [FieldError(field=error.field, message=message)])
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, headers=error.headers)
    if isinstance(error, FileNotFoundError):
        return problem(404, "a file that this needs has been deleted from the data folder")
    if isinstance(error, OSError):
        if error.errno in NO_SPACE:
            return problem(507, "the disk is full")
        return problem(500, f"a file in the data folder cannot be used: {error.strerror}")
    status = next((_STATUS[kind] for kind in type(error).__mro__ if kind in _STATUS), None)
    if status is None:
        return problem(500, "an unexpected error; the service's log has its details")
    return problem(status, str(error))


def _field_error(error: Mapping[str, Any]) -> FieldError:
    path = [str(part) for part in error["loc"]]
    path = path[1:] if path[:1] in (["body"], ["query"], ["path"], ["header"]) else path
    path = [part for part in path if part not in _SOURCE_KINDS]
    message = error["msg"].removeprefix("Value error, ")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError) and cause.field:
        path.append(cause.field)
    elif error["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        message = "there is no such field"
    elif error["type"] == "json_invalid":
        path, message = [], f"the body is not valid JSON: {cause}"
    elif not path and (error["type"] == "missing" or isinstance(error.get("input"), bytes)):
        message = "send the body as JSON, with the header 'Content-Type: application/json'"
    return FieldError(field=_encodable(".".join(path)) or None, message=_encodable(message))


def _encodable(text: str) -> str:
    """Messages quote users' text, which may hold half of a surrogate pair."""
    return text.encode(errors="backslashreplace").decode()
