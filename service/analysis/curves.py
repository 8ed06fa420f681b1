"""One array of a profile with its flags: all that a time-range image needs of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Flags
from service.analysis.profile import Description, Profile, arrays

FLUX, RANGE_CORRECTED = "flux_hz", "range_corrected_m2_hz"


@dataclass(frozen=True, eq=False)
class Curve:
    time: datetime
    duration_s: float
    shots: int
    values: NDArray[Any]
    flags: Flags
    background_hz: float | None = None  # As in the profile's scalars


def curves_of(
    description: Description, profiles: Iterable[Profile], variable: str
) -> Iterator[Curve]:
    for profile in profiles:
        if variable == FLUX and profile.fit is not None:
            values, flags = profile.fit.flux_hz, profile.fit.flags
        else:
            found = arrays(profile, description.recipe)
            values, flags = found[variable], found["quality_flag"]
        yield Curve(profile.time, profile.duration_s, profile.histogram.total_shots, values, flags)


def range_corrected_curves(description: Description, fluxes: Iterable[Curve]) -> Iterator[Curve]:
    """The values of `range_corrected`, from stored backgrounds and without its interval."""
    range_m = description.grid.range_m + description.recipe.range_offset_m
    area = np.where(range_m > 0, range_m**2, np.nan)
    unknown_hz = 0.0 if description.recipe.background_range_m is None else np.nan
    for flux in fluxes:
        background_hz = unknown_hz if flux.background_hz is None else flux.background_hz
        yield replace(flux, values=(flux.values.astype(np.float64) - background_hz) * area)
