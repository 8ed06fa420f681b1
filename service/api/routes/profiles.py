"""Profiles: as rows of scalars, and one at a time with their arrays."""

from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from service.analysis.profile import arrays
from service.analysis.recipe import StrictModel
from service.api.common import Id, Page, Paging, TheService, TimeCut, exactly, json_response, page
from service.core import Service
from service.pipeline.results import Results
from service.store import NotFoundError, ProfileRow

router = APIRouter(prefix="/analyses/{id}/profiles", tags=["profiles"])

ArrayName = Literal[
    "delay_s",
    "range_m",
    "counts",
    "active_fraction",
    "raw_rate_hz",
    "flux_hz",
    "flux_lower_hz",
    "flux_upper_hz",
    "range_corrected_m2_hz",
    "range_corrected_lower_m2_hz",
    "range_corrected_upper_m2_hz",
    "quality_flag",
]


class Listing(Paging, TimeCut):
    pass


class Selection(StrictModel):
    arrays: list[ArrayName] = Field([], description="Repeat it for each array. Default: all.")


@dataclass(frozen=True, kw_only=True)
class ProfileWithArrays(ProfileRow):
    """`arrays` holds one value for each bin, under the names of the `arrays` parameter."""

    arrays: dict[ArrayName, list[float | None]]


@router.get("", response_model=Page[ProfileRow])
def list_profiles(
    id: Id, request: Request, query: Annotated[Listing, Query()], service: TheService
) -> Response:
    """In order of time. A profile that is `pending` has its histogram but no fit yet."""
    service.store.analyses.get(id)
    indices = service.store.profiles.between(id, query.start, query.end)
    rows = service.store.profiles.rows(id, indices[query.offset : query.offset + query.limit])
    return json_response(page(request, query, rows, len(indices)))


@router.get("/latest", response_model=ProfileWithArrays)
def get_latest_profile(
    id: Id, selection: Annotated[Selection, Query()], service: TheService
) -> Response:
    """The newest profile that is fitted; 404 while there is none."""
    analysis = service.store.analyses.get(id)
    settled = analysis.profiles_fitted + analysis.profiles_failed
    return _profile(service, id, service.store.profiles.latest_fitted(id, settled), selection)


@router.get("/{index}", response_model=ProfileWithArrays)
def get_profile(
    id: Id, index: Id, selection: Annotated[Selection, Query()], service: TheService
) -> Response:
    if index >= service.store.analyses.get(id).profiles_total:
        raise NotFoundError(f"analysis {id} has no profile {index}")
    return _profile(service, id, index, selection)


def _profile(service: Service, analysis_id: int, index: int, selection: Selection) -> Response:
    results = Results(service.store, analysis_id)
    # The row first: if it says `fitted`, the arrays that are read next hold the fit.
    (row,) = service.store.profiles.rows(analysis_id, [index])
    (profile,) = results.load([index])
    by_bin = arrays(profile, results.recipe)
    chosen = {name: exactly(by_bin[name]) for name in selection.arrays or by_bin}
    return json_response({**vars(row), "arrays": chosen})
