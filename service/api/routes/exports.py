"""Results as a file. Each export holds the profiles that are fitted or failed so far."""

import io
from collections.abc import Iterable, Iterator
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, StreamingResponse
from starlette.types import Receive, Scope, Send

from service.analysis.profile import Description, Profile
from service.api.common import TimeCut, returns
from service.api.downloads import download_headers
from service.api.reading import reads
from service.exports import quicklook
from service.exports.matrix import Span
from service.exports.netcdf import write_netcdf
from service.exports.table import csv_chunks
from service.folder import DataFolder
from service.pipeline.results import Results

router = APIRouter(tags=["exports"])


class _ScratchFile(FileResponse):
    """Removes its file, also when the client leaves early."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            Path(self.path).unlink(missing_ok=True)


@reads(router, "/export.nc", TimeCut, **returns("application/x-netcdf"))
def export_netcdf(results: Results, cut: TimeCut, request: Request) -> Response:
    """CF-1.8. The file is built on the service's disk before its first byte is sent."""
    selection = results.settled(cut.start, cut.end)
    described, profiles = results.export(selection)
    headers = _named(results, described, selection.span(), "nc")
    folder: DataFolder = request.app.state.service.folder
    path = folder.new_scratch()
    try:
        write_netcdf(path, described, _while_there_is_space(profiles, folder))
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    return _ScratchFile(path, 200, headers, "application/x-netcdf")


@reads(router, "/export.csv", TimeCut, **returns("text/csv"))
def export_csv(results: Results, cut: TimeCut, _request: Request) -> Response:
    """One row for each profile and bin."""
    selection = results.settled(cut.start, cut.end)
    described, profiles = results.export(selection)
    headers = _named(results, described, selection.span(), "csv")
    return StreamingResponse(csv_chunks(described, profiles), 200, headers, "text/csv")


@reads(router, "/quicklook.png", TimeCut, **returns("image/png"))
def export_quicklook(results: Results, cut: TimeCut, _request: Request) -> Response:
    selection, span = results.covering(cut.start, cut.end)
    described, profiles = results.export(selection, 2 * quicklook.COLUMNS)
    image = io.BytesIO()
    quicklook.write_quicklook(image, described, profiles, span)
    headers = _named(results, described, span, "png", "inline")
    return Response(image.getvalue(), 200, headers, "image/png")


def _named(
    results: Results, about: Description, span: Span | None, suffix: str, kind: str = "attachment"
) -> dict[str, str]:
    metadata = about.metadata.model_dump()
    return download_headers(metadata, span[0] if span else None, f"{results.name}.{suffix}", kind)


def _while_there_is_space(profiles: Iterable[Profile], folder: DataFolder) -> Iterator[Profile]:
    """Gives up well before the reserve is reached, at which a running acquisition would stop."""
    for place, profile in enumerate(profiles):
        if place % 16 == 15:
            folder.require_space(folder.min_free_bytes // 2)
        yield profile
