"""Starting, stopping, listing and deleting acquisitions."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from service.acquisition.request import MAX_ID, RunRequest
from service.api.common import Id, Page, Paging, TheService, TimeCut, page, returns
from service.api.downloads import download_headers
from service.api.views import Acquisition, MetadataChange, acquisition_by_id, acquisitions_of
from service.errors import ConflictError
from service.inputs.stored import download, shortfall
from service.store import NotFoundError, StoreUnavailableError

router = APIRouter(prefix="/acquisitions", tags=["acquisitions"])


class AcquisitionQuery(Paging, TimeCut):
    campaign_id: int | None = Field(None, ge=1, le=MAX_ID)


@router.post("", status_code=201)
def start_acquisition(body: RunRequest, service: TheService) -> Acquisition:
    """Answers once the source is recording: 409 if the card is busy, 424 if it cannot be used."""
    row = service.campaigns.start(body)
    try:
        return acquisition_by_id(service.store, row.id)
    except StoreUnavailableError:  # It is recording, and may be firing: this is no refusal.
        return Acquisition.of(row, [])


@router.get("", response_model=Page[Acquisition])
def list_acquisitions(
    request: Request, query: Annotated[AcquisitionQuery, Query()], service: TheService
) -> dict[str, Any]:
    """The newest first. `start` and `end` choose those that recorded at some time between them."""
    rows, total = service.store.acquisitions.page(**dict(query))
    return page(request, query, acquisitions_of(service.store, rows), total)


@router.get("/{id}")
def get_acquisition(id: Id, service: TheService) -> Acquisition:
    return acquisition_by_id(service.store, id)


@router.patch("/{id}")
def describe_acquisition(id: Id, body: MetadataChange, service: TheService) -> Acquisition:
    """Rename it, or change its other metadata."""
    service.store.acquisitions.describe(id, body.apply)
    return acquisition_by_id(service.store, id)


@router.post("/{id}/stop", response_model=Acquisition)
def stop_acquisition(id: Id, service: TheService) -> Acquisition | Response:
    """Answers once the source is drained and the raw file closed. Its analyses run to their end.
    The id of any acquisition of a campaign stops that campaign. If that acquisition has been
    deleted, the answer is the campaign's newest, or 204 if none is left."""
    campaign_id = service.campaigns.stop_acquisition(id)
    try:
        return acquisition_by_id(service.store, id)
    except NotFoundError:
        if campaign_id is None:
            raise
    newest, _ = service.store.acquisitions.page(0, 1, campaign_id=campaign_id)
    return acquisitions_of(service.store, newest)[0] if newest else Response(status_code=204)


@router.delete("/{id}", status_code=204)
def delete_acquisition(id: Id, service: TheService) -> None:
    """Deletes the raw file and every analysis, for good. 409 while it runs or is replayed."""
    service.housekeeper.delete(id)


@router.get("/{id}/raw", **returns("application/octet-stream"))
def download_raw(id: Id, service: TheService, partial: bool = False) -> Response:
    """Every record so far as a PTU file; an import's file, or a zip of several; or a table as JSON.

    409 if some of it has been lost from the data folder, unless `partial` asks for the rest.
    """
    row = service.store.acquisitions.require_raw(id)
    path, files = service.folder.raw(row.raw_name), row.source.get("files")
    if not path.exists():
        raise NotFoundError(f"the raw file of acquisition {id} is no longer in the data folder")
    if not partial and (missing := shortfall(path, files, row.records)):
        raise ConflictError(f"{missing}: add ?partial=true to download what is left")
    suffix, size, blocks = download(path, files)
    headers = download_headers(row.metadata, row.started_at, f"acquisition-{id}{suffix}")
    if size is not None:
        headers["Content-Length"] = str(size)
    return StreamingResponse(blocks, headers=headers, media_type="application/octet-stream")
