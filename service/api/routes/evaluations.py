"""The paper's evaluation loss, against a measurement at low flux."""

from datetime import datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from processing.errors import InputError
from processing.evaluation import evaluation_loss
from service.acquisition.request import MAX_ID
from service.analysis.profile import arrays
from service.api.common import Id, Page, Paging, TheService, json_response, page
from service.pipeline.results import Results
from service.store import NotFoundError

router = APIRouter(tags=["analyses"])


class EvaluationQuery(Paging):
    reference_id: int = Field(
        ge=1, le=MAX_ID, description="An analysis of the same target at low flux, on the same bins."
    )


class Evaluation(BaseModel):
    """One profile's score. Losses compare only against the same reference; lower is better."""

    id: int = Field(description="The profile's.")
    index: int
    time: datetime
    active_fraction: float
    loss: float | None = Field(description="Null if the flux is missing in a bin.")
    scale: float | None = Field(description="The factor that best fits the flux to the reference.")
    deviance_per_bin: float | None = Field(description="About 1 if the shapes agree.")
    bins_compared: int
    bins_missing: int
    warnings: list[str]


@router.get("/analyses/{id}/evaluation", response_model=Page[Evaluation])
def evaluate(
    id: Id, request: Request, query: Annotated[EvaluationQuery, Query()], service: TheService
) -> Response:
    """Score each profile against the sum of the reference's profiles."""
    results = Results(service.store, id)
    try:
        reference = Results(service.store, query.reference_id).summed()
    except NotFoundError as error:
        raise InputError(str(error), "reference_id") from None
    every = results.settled()
    chosen = every.page(query.offset, query.limit)
    items = []
    for row, profile in zip(chosen.rows(), chosen.load(), strict=True):
        # Removing afterpulses can leave a flux a little below zero.
        flux_hz = np.maximum(arrays(profile, results.recipe)["flux_hz"], 0)
        head = {name: getattr(row, name) for name in ("id", "index", "time", "active_fraction")}
        items.append(head | vars(evaluation_loss(flux_hz, reference, results.grid)))
    return json_response(page(request, query, items, len(every)))
