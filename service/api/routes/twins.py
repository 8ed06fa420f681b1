"""Measuring a counter against its analog twin. It takes milliseconds, so nothing is stored."""

import io
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, Field

from processing.errors import InputError
from service.analysis.twins import MeasuredTwin, measure_twin
from service.api.common import Id, TheService, returns
from service.exports.twin_plot import twin_figures, write_twin_plot
from service.inputs import open_stored
from service.inputs.histograms import Histograms

router = APIRouter(tags=["calibrations"])

_NAME = r"^[A-Za-z0-9_.-]{1,32}$"


class Twin(BaseModel):
    channel: str
    merge_channel: str
    deadtime_s: float
    deadtime_uncertainty_s: float
    merge_lag_s: float
    lag_bins: float
    merge_gain: float | None = Field(description="In mV per MHz.")
    merge_gain_uncertainty: float | None
    offset_mv: float | None


def _measured(
    id: Id,
    service: TheService,
    channel: Annotated[str, Query(pattern=_NAME)] = "0",
    merge_channel: Annotated[
        str | None, Query(pattern=_NAME, description="Default: the channel's twin.")
    ] = None,
) -> MeasuredTwin:
    acquisition = service.store.acquisitions.require_raw(id)
    raw = service.folder.raw(acquisition.raw_name)
    source = open_stored(raw, acquisition.source.get("files"), growing=True)
    if not isinstance(source, Histograms):
        raise InputError("time tags have no analog twin: post a calibration instead")
    return measure_twin(source.accumulations(), channel, merge_channel)


Measured = Annotated[MeasuredTwin, Depends(_measured)]


@router.get("/acquisitions/{id}/twin")
def get_twin(measured: Measured) -> Twin:
    """What `deadtime_s: auto` finds for counts with an analog twin. 422 if they cannot tell."""
    return Twin.model_validate(twin_figures(measured))


@router.get("/acquisitions/{id}/twin.png", **returns("image/png"))
def plot_twin(measured: Measured) -> Response:
    image = io.BytesIO()
    write_twin_plot(image, measured)
    return Response(image.getvalue(), media_type="image/png")
