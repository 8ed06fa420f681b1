"""Starting, stopping, listing and deleting acquisitions."""

from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse

from drivers.recordings import standalone
from service.acquisition.request import RunRequest
from service.api.common import Id, Page, Paged, TheService, attachment, page, returns
from service.api.views import Acquisition, acquisition_by_id, acquisitions_of
from service.store import NotFoundError

router = APIRouter(prefix="/acquisitions", tags=["acquisitions"])


@router.post("", status_code=201)
def start_acquisition(body: RunRequest, service: TheService) -> Acquisition:
    """Answers once the source is recording: 409 if the card is busy, 424 if it cannot be used."""
    return acquisition_by_id(service.store, service.runs.start(body))


@router.get("", response_model=Page[Acquisition])
def list_acquisitions(request: Request, paging: Paged, service: TheService) -> dict[str, Any]:
    """The newest first."""
    rows, total = service.store.acquisitions.page(paging.offset, paging.limit)
    return page(request, paging, acquisitions_of(service.store, rows), total)


@router.get("/{id}")
def get_acquisition(id: Id, service: TheService) -> Acquisition:
    return acquisition_by_id(service.store, id)


@router.post("/{id}/stop")
def stop_acquisition(id: Id, service: TheService) -> Acquisition:
    """Answers once the source is drained and the raw file closed. Its analyses run to their end.
    The id of any acquisition of a repeating run stops that run."""
    service.runs.stop(id)
    return acquisition_by_id(service.store, id)


@router.delete("/{id}", status_code=204)
def delete_acquisition(id: Id, service: TheService) -> None:
    """Deletes the raw file and every analysis, for good. 409 while it runs or is replayed."""
    service.housekeeper.delete(id)


@router.get("/{id}/raw", **returns("application/octet-stream"))
def download_raw(id: Id, service: TheService) -> Response:
    """Every record so far as a PTU file, or the JSON of a histogram without time tags."""
    path = service.folder.raw(service.store.acquisitions.get(id).raw_name)
    if not path.is_file():
        raise NotFoundError(f"the raw file of acquisition {id} is no longer in the data folder")
    size, blocks = standalone(path)
    headers = {"Content-Length": str(size), **attachment(f"acquisition-{id}{path.suffix}")}
    return StreamingResponse(blocks, headers=headers, media_type="application/octet-stream")
