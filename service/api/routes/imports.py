"""Uploading a recording or a histogram."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError

from drivers.recordings import is_count_table, read_count_table
from processing.errors import InputError
from processing.profiles import Basis, Model
from service.analysis.metadata import MAX_TEXT, Metadata
from service.analysis.recipe import Recipe, StrictModel
from service.analysis.times import Time
from service.api.common import TheService
from service.api.views import Acquisition, acquisition_by_id
from service.core import Service
from service.pipeline.tables import CountTable

M = TypeVar("M", bound=BaseModel)

router = APIRouter(tags=["acquisitions"])

MAX_HISTOGRAM_BYTES = 8 * 2**20
_BLOCK_BYTES = 2**20
_FOR_TAGS = {"record_type", "resolution_s", "sync_rate_hz"}
_FOR_FIT = {"deadtime_s", "model", "basis"}
_FOR_TABLE = {"shots", "bin_s", "time"}


class FitAtOnce(StrictModel):
    deadtime_s: float | None = Field(None, description="Histogram: analyse it at once.")
    model: Model = Model.DEADTIME
    basis: Basis = Basis.SPLINE


class ImportOptions(FitAtOnce):
    record_type: str | None = Field(None, description="Bare records: such as `timeharp260p-t2`.")
    resolution_s: float | None = Field(None, gt=0, description="The tick, if the file lacks it.")
    sync_rate_hz: float | None = Field(None, gt=0, description="T3, if the file lacks it.")
    shots: int | None = Field(None, description="Histogram CSV: the shots that it sums.")
    bin_s: float | None = Field(None, gt=0, description="Histogram CSV without a delay column.")
    time: Time | None = Field(None, description="Histogram CSV: when it was measured.")
    name: str | None = Field(None, max_length=MAX_TEXT)
    metadata: str = Field("{}", description="A JSON object, as in `POST /acquisitions`.")


class HistogramImport(CountTable, FitAtOnce):
    """A histogram without time tags. With `deadtime_s` it is analysed at once."""

    metadata: Metadata = Metadata()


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
    """The body is the file itself (PTU, bare records or CSV), or a histogram as JSON."""
    content_type = request.headers.get("content-type", "").lower()
    if content_type.startswith("multipart/"):
        raise HTTPException(415, "send the file as the body, not as a form: curl -T FILE -X POST")
    is_json = content_type.startswith("application/json")
    metadata = _validated(Metadata, options.metadata, "metadata")
    if options.name is not None:
        metadata = _validated(Metadata, {**metadata.model_dump(), "name": options.name})
    upload = service.folder.new_scratch()
    try:
        limit = MAX_HISTOGRAM_BYTES if is_json else service.settings.max_upload_bytes
        await _receive(request, upload, limit, service)
        add = _add_json if is_json or await run_in_threadpool(_holds_json, upload) else _add_file
        acquisition_id = await run_in_threadpool(add, upload, options, metadata, service)
    finally:
        upload.unlink(missing_ok=True)
    await run_in_threadpool(service.analyses.follow_running)
    return await run_in_threadpool(acquisition_by_id, service.store, acquisition_id)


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


def _add_file(upload: Path, options: ImportOptions, metadata: Metadata, service: Service) -> int:
    if not is_count_table(upload):
        if options.model_fields_set & _FOR_TABLE:
            read_count_table(upload, options.bin_s)  # Says why this is no histogram.
        _refuse(options, _FOR_FIT | _FOR_TABLE, "time tags: import them, then post an analysis")
        return service.imports.add_recording(
            upload, metadata, options.record_type, options.resolution_s, options.sync_rate_hz
        )
    _refuse(options, _FOR_TAGS, "a histogram")
    if options.shots is None:
        raise InputError("this is a histogram: give the number of shots that it sums", "shots")
    read = read_count_table(upload, options.bin_s)
    fields = {
        "counts": read.counts.tolist(),
        "start_s": read.grid.start_s,
        "bin_s": read.grid.bin_s,
    }
    table = _validated(CountTable, {**fields, "shots": options.shots, "time": options.time})
    return service.imports.add_table(table, metadata, _recipes(options, service), read.warnings)


def _add_json(upload: Path, options: ImportOptions, metadata: Metadata, service: Service) -> int:
    _refuse(options, _FOR_TAGS | _FOR_FIT | _FOR_TABLE, "JSON, whose body holds such values")
    body = _validated(HistogramImport, _as_utf8(upload))
    table = CountTable(**body.model_dump(include=set(CountTable.model_fields)))
    both = {**metadata.model_dump(), **body.metadata.model_dump(exclude_none=True)}
    return service.imports.add_table(table, _validated(Metadata, both), _recipes(body, service), [])


def _recipes(fit: FitAtOnce, service: Service) -> list[Recipe]:
    if fit.deadtime_s is None:
        return []
    recipes = [_validated(Recipe, fit.model_dump(include=_FOR_FIT))]
    service.analyses.check_room(recipes)
    return recipes


def _refuse(options: ImportOptions, names: set[str], form: str) -> None:
    for name in sorted(names):
        if getattr(options, name) != ImportOptions.model_fields[name].default:
            raise InputError(f"the parameter {name} does not apply to {form}", name)


def _validated(model: type[M], content: str | bytes | Mapping[str, Any], *within: str) -> M:
    try:
        if isinstance(content, Mapping):
            return model.model_validate(content)
        return model.model_validate_json(content)
    except ValidationError as error:
        located = [{**each, "loc": ("body", *within, *each["loc"])} for each in error.errors()]
        raise RequestValidationError(located) from None
