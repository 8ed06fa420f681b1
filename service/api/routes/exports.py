"""An analysis as a file. Each export holds the profiles that are fitted or failed so far."""

import io
from collections.abc import Iterable, Iterator
from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse, StreamingResponse
from starlette.types import Receive, Scope, Send

from service.analysis.profile import Profile
from service.api.common import Cut, Id, TheService, attachment, returns
from service.api.routes.overviews import covering
from service.exports import quicklook
from service.exports.netcdf import write_netcdf
from service.exports.table import csv_chunks
from service.folder import DataFolder
from service.pipeline.results import Results, evenly

router = APIRouter(prefix="/analyses/{id}", tags=["exports"])


class _ScratchFile(FileResponse):
    """Removes its file, also when the client leaves early."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            Path(self.path).unlink(missing_ok=True)


@router.get("/export.nc", **returns("application/x-netcdf"))
def export_netcdf(id: Id, cut: Cut, service: TheService) -> Response:
    """CF-1.8. The file is built on the service's disk before its first byte is sent."""
    results = Results(service.store, id)
    profiles = results.load(results.settled(cut.start, cut.end))
    path = service.folder.new_scratch()
    try:
        write_netcdf(path, results.describe(), _while_there_is_space(profiles, service.folder))
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    return _ScratchFile(path, 200, attachment(f"analysis-{id}.nc"), "application/x-netcdf")


@router.get("/export.csv", **returns("text/csv"))
def export_csv(id: Id, cut: Cut, service: TheService) -> Response:
    """One row for each profile and bin."""
    results = Results(service.store, id)
    chunks = csv_chunks(results.describe(), results.load(results.settled(cut.start, cut.end)))
    return StreamingResponse(chunks, 200, attachment(f"analysis-{id}.csv"), "text/csv")


@router.get("/quicklook.png", **returns("image/png"))
def export_quicklook(id: Id, cut: Cut, service: TheService) -> Response:
    results = Results(service.store, id)
    indices, span = covering(service, results, cut)
    image = io.BytesIO()
    profiles = results.load(evenly(indices, 2 * quicklook.COLUMNS))
    quicklook.write_quicklook(image, results.describe(), profiles, span)
    return Response(image.getvalue(), media_type="image/png")


def _while_there_is_space(profiles: Iterable[Profile], folder: DataFolder) -> Iterator[Profile]:
    """Gives up well before the reserve is reached, at which a running acquisition would stop."""
    for profile in profiles:
        if profile.index % 16 == 15:
            folder.require_space(folder.min_free_bytes // 2)
        yield profile
