"""Adding, reading, cancelling and deleting analyses."""

from fastapi import APIRouter

from service.analysis.recipe import Recipe
from service.api.common import Id, TheService
from service.api.views import Analysis

router = APIRouter(tags=["analyses"])


@router.post("/acquisitions/{id}/analyses", status_code=201)
def add_analysis(id: Id, recipe: Recipe, service: TheService) -> Analysis:
    """Analyse an acquisition from its first record, whether it is finished or still running.
    On the newest acquisition of a campaign that goes on, the recipe lasts for those to come."""
    return get_analysis(service.lasting.add_to_acquisition(id, recipe), service)


@router.get("/analyses/{id}")
def get_analysis(id: Id, service: TheService) -> Analysis:
    return Analysis.of(service.store.analyses.get(id))


@router.post("/analyses/{id}/cancel")
def cancel_analysis(id: Id, service: TheService) -> Analysis:
    """Keeps what is fitted so far. The acquisition is not touched."""
    service.analyses.cancel(id)
    return get_analysis(id, service)


@router.delete("/analyses/{id}", status_code=204)
def delete_analysis(id: Id, service: TheService) -> None:
    service.store.analyses.get(id)
    service.store.analyses.delete(id)
    service.analyses.follow_running()
