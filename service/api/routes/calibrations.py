"""Measuring a detector from an acquisition's own time tags."""

import io
from datetime import datetime
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from processing.calibration import Calibration as Measured
from processing.errors import InputError
from service.analysis.recipe import Channel, Recipe, StrictModel, SyncRate
from service.api.common import Id, Page, Paged, TheService, page, returns
from service.exports.calibration_plot import write_calibration_plot
from service.inputs import calibrating, open_stored
from service.store import CalibrationRow

router = APIRouter(tags=["calibrations"])

MAX_RECORDS = 2**28


class CalibrationRequest(StrictModel):
    channel: Channel = 0
    sync_channel: Channel | None = None
    sync_rate_hz: SyncRate | None = None


class Calibration(BaseModel):
    id: int
    acquisition_id: int | None = Field(description="Null once that acquisition is deleted.")
    channel: int
    created_at: datetime
    software_version: str
    deadtime_s: float
    deadtime_uncertainty_s: float
    holdoff_s: float | None = Field(description="Null if it was not measured.")
    afterpulse_probability: float | None = Field(description="Null if the data cannot tell.")
    warnings: list[str]
    details: Measured = Field(description="As `tauflux fit --calibration` reads it.")

    @classmethod
    def of(cls, row: CalibrationRow) -> "Calibration":
        return cls.model_validate({**vars(row.result), **vars(row), "details": row.result})


@router.post("/acquisitions/{id}/calibrations", status_code=201)
def calibrate(id: Id, service: TheService, body: CalibrationRequest | None = None) -> Calibration:
    """From the records so far, 2²⁸ at most. 422 if they cannot tell the deadtime."""
    body, acquisition = body or CalibrationRequest(), service.store.acquisitions.require_raw(id)
    if acquisition.record_type is None:
        raise InputError(
            "a histogram has no time tags to calibrate from; "
            f"with an analog twin, see /acquisitions/{id}/twin"
        )
    source = open_stored(service.folder.raw(acquisition.raw_name), growing=True)
    recipe = Recipe.model_construct(deadtime_s="auto", **body.model_dump())
    found = calibrating.calibrate(source, recipe, MAX_RECORDS)
    stored = service.store.calibrations.add(id, body.channel, found)
    return get_calibration(stored, service)


@router.get("/calibrations", response_model=Page[Calibration])
def list_calibrations(request: Request, paging: Paged, service: TheService) -> dict[str, Any]:
    """The newest first."""
    rows, total = service.store.calibrations.page(paging.offset, paging.limit)
    return page(request, paging, [Calibration.of(row) for row in rows], total)


@router.get("/calibrations/{id}")
def get_calibration(id: Id, service: TheService) -> Calibration:
    return Calibration.of(service.store.calibrations.get(id))


@router.get("/calibrations/{id}/plot.png", **returns("image/png"))
def plot_calibration(id: Id, service: TheService) -> Response:
    image = io.BytesIO()
    write_calibration_plot(image, service.store.calibrations.get(id).result)
    return Response(image.getvalue(), media_type="image/png")
