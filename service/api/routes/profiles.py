"""Profiles: as rows of scalars, and one at a time with their arrays."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from processing.errors import InputError
from service.analysis.profile import arrays
from service.analysis.recipe import StrictModel
from service.api.common import Id, Page, Paging, TheService, TimeCut, exactly, json_response, page
from service.api.reading import reads
from service.exports.variables import BY_BIN, DELAY, MERGED, RANGE
from service.pipeline.results import Results
from service.store import ProfileRow

router = APIRouter(tags=["profiles"])

if TYPE_CHECKING:
    ArrayName = str
else:
    ArrayName = Literal[*(variable.source for variable in (DELAY, RANGE, *BY_BIN, *MERGED))]


class Listing(Paging, TimeCut):
    pass


class ArrayChoice(StrictModel):
    arrays: list[ArrayName] = Field([], description="Repeat it for each array. Default: all.")


@dataclass(frozen=True, kw_only=True)
class ProfileWithArrays(ProfileRow):
    """`arrays` holds one value for each bin, under the names of the `arrays` parameter."""

    arrays: dict[ArrayName, list[float | None]]


@reads(router, "/profiles", Listing, response_model=Page[ProfileRow])
def list_profiles(results: Results, query: Listing, request: Request) -> Response:
    """In order of time. A profile that is `pending` has its histogram but no fit yet."""
    listed = results.listed(query.start, query.end)
    rows = listed.page(query.offset, query.limit).rows()
    return json_response(page(request, query, rows, len(listed)))


@reads(router, "/profiles/latest", ArrayChoice, response_model=ProfileWithArrays)
def get_latest_profile(results: Results, choice: ArrayChoice, _request: Request) -> Response:
    """The newest profile that is fitted; 404 while there is none."""
    return _profile(results, results.latest_fitted(), choice)


@router.get("/analyses/{id}/profiles/{index}", response_model=ProfileWithArrays)
def get_profile(
    id: Id, index: Id, choice: Annotated[ArrayChoice, Query()], service: TheService
) -> Response:
    return _profile(Results(service.store, id), index, choice)


def _profile(results: Results, index: int, choice: ArrayChoice) -> Response:
    one = results.one(index)
    # The row first: if it says `fitted`, the arrays that are read next hold the fit.
    (row,) = one.rows()
    (profile,) = one.load()
    by_bin = arrays(profile, results.recipe)
    if lacking := set(choice.arrays) - by_bin.keys():
        raise InputError(f"only a merge has {min(lacking)}", "arrays")
    chosen = {name: exactly(by_bin[name]) for name in choice.arrays or by_bin}
    return json_response({**vars(row), "arrays": chosen})
