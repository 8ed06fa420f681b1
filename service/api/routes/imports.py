"""Uploading recordings and histograms, and adding more to them."""

import json
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi import Path as InPath
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError

from processing.errors import InputError
from processing.profiles import Basis, Model
from service.analysis.metadata import MAX_TEXT, Metadata
from service.analysis.recipe import Recipe, StrictModel
from service.analysis.times import Time
from service.api.common import Id, Page, Paged, TheService, page
from service.api.views import Acquisition, acquisition_by_id
from service.core import Service
from service.inputs import File, FileOptions
from service.inputs.tables import JsonTable

M = TypeVar("M", bound=BaseModel)

router = APIRouter(tags=["acquisitions"])

MAX_HISTOGRAM_BYTES = 8 * 2**20
_BLOCK_BYTES = 2**20
_NAME = r"^[^\x00-\x1f]{1,255}$"


class FitAtOnce(StrictModel):
    deadtime_s: float | None = Field(None, description="Analyse the first channel at once.")
    model: Model = Model.DEADTIME
    basis: Basis = Basis.SPLINE


class FileQuery(StrictModel):
    record_type: str | None = Field(None, description="Bare records: such as `timeharp260p-t2`.")
    resolution_s: float | None = Field(None, gt=0, description="The tick, if the file lacks it.")
    sync_rate_hz: float | None = Field(None, gt=0, description="T3, if the file lacks it.")
    skip_bad_rows: bool = Field(False, description="Time tags as text: go on, and flag profiles.")
    timezone: str | None = Field(None, max_length=64, description="Of times that name no zone.")
    shots: int | None = Field(None, ge=1, le=10**15, description="Histogram CSV: those it sums.")
    bin_s: float | None = Field(None, gt=0, description="Histogram CSV without a delay column.")
    time: Time | None = Field(None, description="Histogram CSV: when it was measured.")

    def over(self, earlier: FileOptions) -> FileOptions:
        given = self.model_dump(include=set(FileQuery.model_fields), exclude_defaults=True)
        if "sync_rate_hz" in given:
            given["t3_sync_rate_hz"] = given.pop("sync_rate_hz")
        return replace(earlier, **given)


class ImportOptions(FitAtOnce, FileQuery):
    filename: str = Field("upload", pattern=_NAME, description="The file's own name.")
    name: str | None = Field(None, max_length=MAX_TEXT, description="The acquisition's.")
    metadata: str = Field("{}", description="A JSON object, as in `POST /acquisitions`.")


class HistogramImport(JsonTable, FitAtOnce):
    """A histogram without time tags. With `deadtime_s` it is analysed at once."""

    metadata: Metadata = Metadata()


class ImportedFile(BaseModel):
    name: str
    bytes: int = Field(description="As it is kept.")
    sha256: str
    started_at: datetime | None
    ended_at: datetime | None


_BODY = {
    "required": True,
    "content": {
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
        "application/json": {"schema": {"$ref": "#/components/schemas/HistogramImport"}},
    },
}


@router.post("/imports", status_code=201, openapi_extra={"requestBody": _BODY})
async def import_file(
    request: Request, options: Annotated[ImportOptions, Query()], service: TheService
) -> Acquisition:
    """The body is the file itself, an archive of many, or a histogram as JSON."""
    metadata = _validated(Metadata, options.metadata, "metadata")
    if options.name is not None:
        metadata = _validated(Metadata, {**metadata.model_dump(), "name": options.name})
    async with _upload(request, service) as (path, is_json):
        acquisition_id = await run_in_threadpool(_add, path, is_json, options, metadata, service)
    await run_in_threadpool(service.analyses.follow_running)
    return await run_in_threadpool(acquisition_by_id, service.store, acquisition_id)


@router.put("/acquisitions/{id}/files/{filename}", openapi_extra={"requestBody": _BODY})
async def append_file(
    id: Id,
    filename: Annotated[str, InPath(pattern=_NAME)],
    request: Request,
    options: Annotated[FileQuery, Query()],
    service: TheService,
) -> Acquisition:
    """Add a file, or an archive of many, to an import. Its analyses follow on.

    Files may come in any order, and sending one again changes nothing. The first upload's options
    hold unless others are given. 422 for a file that does not match the others, or overlaps one.
    """
    first = await run_in_threadpool(service.imports.first_options, id)
    async with _upload(request, service) as (path, is_json):
        if is_json:
            await run_in_threadpool(_as_table, path, options)
        file = File(path, filename, FileOptions() if is_json else options.over(first))
        limit = service.settings.max_upload_bytes
        await run_in_threadpool(service.imports.append, id, file, limit, service.analyses)
    return await run_in_threadpool(acquisition_by_id, service.store, id)


@router.get("/acquisitions/{id}/files", response_model=Page[ImportedFile])
def list_files(id: Id, request: Request, paging: Paged, service: TheService) -> dict[str, Any]:
    """The files of an import, in order of time."""
    acquisition, index = service.imports.index_of(id)
    stored = index.in_order(acquisition.source["files"])
    shown = stored[paging.offset : paging.offset + paging.limit]
    items = [vars(each.file) | {"bytes": each.columns["raw_bytes"]} for each in shown]
    return page(request, paging, items, len(stored))


@asynccontextmanager
async def _upload(request: Request, service: Service) -> AsyncIterator[tuple[Path, bool]]:
    """The body as a scratch file, and whether it is JSON."""
    content_type = request.headers.get("content-type", "").lower()
    if content_type.startswith("multipart/"):
        raise HTTPException(415, "send the file as the body, not as a form: curl -T FILE -X POST")
    is_json = content_type.startswith("application/json")
    path = service.folder.new_scratch()
    try:
        limit = MAX_HISTOGRAM_BYTES if is_json else service.settings.max_upload_bytes
        await _receive(request, path, limit, service)
        yield path, is_json or await run_in_threadpool(_holds_json, path)
    finally:
        path.unlink(missing_ok=True)


async def _receive(request: Request, path: Path, limit: int, service: Service) -> None:
    too_large = HTTPException(413, f"this upload may hold at most {limit:,} bytes")
    declared = int(request.headers.get("content-length", 0))
    if declared > limit:
        raise too_large
    service.folder.require_space(declared)
    block = bytearray()
    with path.open("wb") as file:
        async for piece in request.stream():
            block += piece
            if file.tell() + len(block) > limit:
                raise too_large
            if len(block) >= _BLOCK_BYTES:
                service.folder.require_space()
                await run_in_threadpool(file.write, block)
                block.clear()
        file.write(block)


def _holds_json(upload: Path) -> bool:
    """`curl -T` and `curl -d` do not say so, and a line of JSON can pass for a table."""
    if upload.stat().st_size > MAX_HISTOGRAM_BYTES:
        return False
    return re.fullmatch(rb'\{\s*".*\}', _as_utf8(upload).strip(), re.DOTALL) is not None


def _as_utf8(upload: Path) -> bytes:
    """Windows saves JSON as UTF-16, or with a byte-order mark."""
    content = upload.read_bytes()
    with suppress(UnicodeError):
        return content.decode(json.detect_encoding(content)).encode()
    return content


def _add(
    path: Path, is_json: bool, options: ImportOptions, metadata: Metadata, service: Service
) -> int:
    fit: FitAtOnce = options
    if is_json:
        fit = body = _as_table(path, options)
        both = {**metadata.model_dump(), **body.metadata.model_dump(exclude_none=True)}
        metadata = _validated(Metadata, both)
    recipes = []
    if fit.deadtime_s is not None:
        recipes = [_validated(Recipe, fit.model_dump(include=set(FitAtOnce.model_fields)))]
        service.analyses.check_room(recipes)
    file = File(path, options.filename, options.over(FileOptions()))
    return service.imports.add(file, metadata, recipes, service.settings.max_upload_bytes)


def _as_table(path: Path, options: FileQuery) -> HistogramImport:
    """Rewrite a JSON body as the bare table."""
    in_body = {*FileQuery.model_fields, *FitAtOnce.model_fields}
    for name in sorted(options.model_dump(include=in_body, exclude_defaults=True)):
        raise InputError(
            f"the parameter {name} does not apply to JSON, whose body holds such values", name
        )
    body = _validated(HistogramImport, _as_utf8(path))
    table = JsonTable(**body.model_dump(include=set(JsonTable.model_fields)))
    path.write_bytes(table.model_dump_json().encode())
    return body


def _validated(model: type[M], content: str | bytes | Mapping[str, Any], *within: str) -> M:
    try:
        if isinstance(content, Mapping):
            return model.model_validate(content)
        return model.model_validate_json(content)
    except ValidationError as error:
        located = [{**each, "loc": ("body", *within, *each["loc"])} for each in error.errors()]
        raise RequestValidationError(located) from None
