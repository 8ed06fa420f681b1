"""Histograms without time tags, as they are posted and as they are kept."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from processing.calibration import Calibration
from processing.profiles import MAX_BINS, Grid
from service.analysis.plan import Plan
from service.analysis.profile import UNKNOWN_START, Profile
from service.analysis.recipe import MAX_DELAY_S, Recipe, StrictModel
from service.analysis.table import plan_table
from service.analysis.times import Time


class CountTable(StrictModel):
    """A multichannel scaler's counts, summed over its shots."""

    counts: list[Annotated[int, Field(ge=0, le=10**13)]] = Field(min_length=1, max_length=MAX_BINS)
    shots: int = Field(ge=1, le=10**15)
    bin_s: float = Field(ge=1e-13, le=1)
    start_s: float = Field(
        0.0, ge=-MAX_DELAY_S, le=MAX_DELAY_S, description="The first bin's leading edge."
    )
    time: Time | None = Field(None, description="When it was measured.")


def plan_stored_table(
    recipe: Recipe, path: Path, calibration: Calibration | None
) -> tuple[Plan, Profile, list[str]]:
    table = CountTable.model_validate_json(path.read_bytes())
    grid = Grid(table.start_s, table.bin_s, len(table.counts))
    counts = np.array(table.counts, np.int64)
    return plan_table(recipe, grid, counts, table.shots, table.time or UNKNOWN_START, calibration)
