"""Many profiles at a size that a chart can take."""

from dataclasses import fields
from datetime import datetime

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field, create_model

from service.analysis.profile import Description, Scalars
from service.api.common import TimeCut, exactly, json_response
from service.api.reading import reads
from service.api.routes.profiles import ArrayName
from service.exports.matrix import reduce_curves
from service.pipeline.results import Results

router = APIRouter(tags=["profiles"])

_SCALARS = ["analysis_id", "index", "duration_s", *(field.name for field in fields(Scalars))]
_BINS_READ = 5_000_000


class SeriesQuery(TimeCut):
    points: int = Field(1000, ge=1, le=10_000, description="More profiles are sampled evenly.")


class _SeriesHead(BaseModel):
    """One list for each scalar, all as long as `time`."""

    id: int
    profiles: int = Field(description="How many lie in the time span, sampled or not.")
    time: list[datetime]


Series = create_model(
    "Series",
    __base__=_SeriesHead,
    **dict.fromkeys(_SCALARS, list[float | None]),  # type: ignore[call-overload]
)


class MatrixQuery(TimeCut):
    variable: ArrayName = "flux_hz"
    columns: int = Field(600, ge=1, le=2000, description="Steps of time.")
    rows: int = Field(300, ge=1, le=1000, description="Steps of range; at most one for each bin.")
    min_range_m: float = -1e12
    max_range_m: float = 1e12


class Matrix(BaseModel):
    """Cells as `values[column][row]`: the mean of their bins, or null in a gap."""

    id: int
    variable: ArrayName
    start: datetime | None
    end: datetime | None
    profiles: int = Field(description="How many lie in the time span.")
    profiles_used: int = Field(description="Fewer, if they were sampled.")
    time: list[datetime] = Field(description="Column centres.")
    range_m: list[float] = Field(description="Row centres.")
    delay_s: list[float]
    values: list[list[float | None]]
    flags: list[list[int]] = Field(description="Every quality bit that some bin in the cell has.")
    flagged_share: list[list[float]]


@reads(router, "/series", SeriesQuery, response_model=Series)
def get_series(results: Results, query: SeriesQuery, _request: Request) -> Response:
    """The scalars of the profiles in a time span, as columns."""
    selection = results.settled(query.start, query.end)
    rows = selection.evenly(query.points).rows()
    columns = {name: [getattr(row, name) for row in rows] for name in ("time", *_SCALARS)}
    return json_response({"id": results.id, "profiles": len(selection), **columns})


@reads(router, "/matrix", MatrixQuery, response_model=Matrix)
def get_matrix(results: Results, query: MatrixQuery, _request: Request) -> Response:
    """A time-range image, reduced to the size asked for."""
    selection, span = results.covering(query.start, query.end)
    used = selection.evenly(max(2 * query.columns, _BINS_READ // max(results.grid.bins, 2000)))
    description = Description(results.recipe, results.grid)
    matrix = reduce_curves(
        description,
        used.curves(description, query.variable),
        query.variable,
        query.columns,
        query.rows,
        span,
        (query.min_range_m, query.max_range_m),
    )
    start, end = matrix.span or (None, None)
    return json_response(
        {
            "id": results.id,
            "variable": query.variable,
            "start": start,
            "end": end,
            "profiles": len(selection),
            "profiles_used": len(used),
            "time": matrix.time,
            "range_m": exactly(matrix.range_m),
            "delay_s": exactly(matrix.delay_s),
            "values": matrix.values.astype("f4", order="C"),
            "flags": exactly(matrix.flags),
            "flagged_share": matrix.flagged_share.round(3).astype("f4", order="C"),
        }
    )
