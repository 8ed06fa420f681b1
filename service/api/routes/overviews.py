"""Many profiles at a size that a chart can take."""

from dataclasses import fields
from datetime import datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field, create_model

from service.analysis.profile import Scalars
from service.api.common import Id, TheService, TimeCut, exactly, json_response
from service.api.routes.profiles import ArrayName
from service.core import Service
from service.exports.matrix import Span, reduce_profiles
from service.pipeline.results import Results, evenly

router = APIRouter(prefix="/analyses/{id}", tags=["profiles"])

_SCALARS = ["index", "duration_s", *(field.name for field in fields(Scalars))]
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


@router.get("/series", response_model=Series)
def get_series(id: Id, query: Annotated[SeriesQuery, Query()], service: TheService) -> Response:
    """The scalars of the profiles in a time span, as columns."""
    indices = Results(service.store, id).settled(query.start, query.end)
    rows = service.store.profiles.rows(id, evenly(indices, query.points))
    columns = {name: [getattr(row, name) for row in rows] for name in ("time", *_SCALARS)}
    return json_response({"id": id, "profiles": len(indices), **columns})


@router.get("/matrix", response_model=Matrix)
def get_matrix(id: Id, query: Annotated[MatrixQuery, Query()], service: TheService) -> Response:
    """A time-range image, reduced to the size asked for."""
    results = Results(service.store, id)
    indices, span = covering(service, results, query)
    used = evenly(indices, max(2 * query.columns, _BINS_READ // max(results.grid.bins, 2000)))
    matrix = reduce_profiles(
        results.describe(),
        results.load(used),
        query.variable,
        query.columns,
        query.rows,
        span,
        (query.min_range_m, query.max_range_m),
    )
    start, end = matrix.span or (None, None)
    return json_response(
        {
            "id": id,
            "variable": query.variable,
            "start": start,
            "end": end,
            "profiles": len(indices),
            "profiles_used": len(used),
            "time": matrix.time,
            "range_m": exactly(matrix.range_m),
            "delay_s": exactly(matrix.delay_s),
            "values": matrix.values.astype("f4", order="C"),
            "flags": exactly(matrix.flags),
            "flagged_share": matrix.flagged_share.round(3).astype("f4", order="C"),
        }
    )


def covering(service: Service, results: Results, cut: TimeCut) -> tuple[range, Span | None]:
    """The profiles that reach into a time span, and that span with its open ends filled in."""
    every = results.settled()
    if not every:
        return every, (cut.start, cut.end) if cut.start and cut.end else None
    first, last = (
        service.store.profiles.rows(results.analysis.id, [index])[0]
        for index in (every[0], every[-1])
    )
    reach = timedelta(seconds=first.duration_s / 2)
    start = cut.start or min(first.time - reach, cut.end or first.time)
    end = cut.end or max(last.time + timedelta(seconds=last.duration_s / 2), start)
    return results.settled(start - reach, end + reach), (start, end)
