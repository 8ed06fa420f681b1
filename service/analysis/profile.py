"""A profile, and the scalars and arrays that every output shows of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Flags
from processing.profiles import Fit, Grid, Histogram, Merged, Quality
from processing.signal import range_corrected
from service.analysis.metadata import Metadata
from service.analysis.recipe import Recipe

UNKNOWN_START = datetime(1970, 1, 1, tzinfo=UTC)
_UNMEASURED = (
    Quality.SATURATED | Quality.UNCONSTRAINED | Quality.NON_PHYSICAL | Quality.DEADTIME_SENSITIVE
)


@dataclass(frozen=True, eq=False)
class Profile:
    """One stretch of shots. `fit` is None while it is pending, or if it failed."""

    index: int
    time: datetime  # The middle of the stretch, in UTC
    duration_s: float
    first_shot: int
    histogram: Histogram
    fit: Fit | None = None


@dataclass(frozen=True)
class Description:
    """What an export says about an analysis, beside its profiles."""

    recipe: Recipe  # As used: deadtime, window and bin width are all numbers.
    grid: Grid
    settings: Mapping[str, Any] = field(default_factory=dict)  # The source's
    metadata: Metadata = field(default_factory=Metadata)
    provenance: Mapping[str, Any] = field(default_factory=dict)  # `software_version`, `source`...
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Scalars:
    """A profile in single numbers. None is a missing value."""

    shots: int
    photons: int
    photons_per_shot: float
    active_fraction: float
    close_pairs: int
    quality_flag: int  # Every `Quality` bit that some bin has
    flagged_bins: int
    peak_flux_hz: float | None = None  # Among the bins that were measured
    peak_range_m: float | None = None  # A flat flux has none.
    background_hz: float | None = None
    complexity: int | None = None
    loss: float | None = None
    validation_loss: float | None = None
    goodness_of_fit: float | None = None


def scalars(profile: Profile, recipe: Recipe) -> Scalars:
    """As exports show them: a profile without a fit is flagged, as it is in its `arrays`."""
    histogram = profile.histogram
    if profile.fit is None:
        histogram = replace(histogram, flags=_flags_without_fit(histogram))
    return summarise(histogram, profile.fit, recipe)


def _flags_without_fit(histogram: Histogram) -> Flags:
    return histogram.flags | np.uint16(Quality.NOT_CONVERGED)


def summarise(histogram: Histogram, fit: Fit | None, recipe: Recipe) -> Scalars:
    flags = histogram.flags if fit is None else fit.flags
    photons = int(histogram.counts.sum())
    return Scalars(
        shots=histogram.total_shots,
        photons=photons,
        photons_per_shot=photons / max(histogram.total_shots, 1),
        active_fraction=float(histogram.active_fraction.mean()),
        close_pairs=int(histogram.close_pairs),
        quality_flag=int(np.bitwise_or.reduce(flags)),
        flagged_bins=int(np.count_nonzero(flags)),
        **({} if fit is None else _fit_scalars(histogram, fit, recipe)),
    )


def _fit_scalars(histogram: Histogram, fit: Fit, recipe: Recipe) -> dict[str, Any]:
    values = {
        "background_hz": fit.background_hz,
        "loss": fit.loss,
        "validation_loss": fit.validation_loss,
        "goodness_of_fit": fit.goodness_of_fit,
    }
    if recipe.background_range_m is not None:
        signal = range_corrected(fit, histogram, recipe.range_offset_m, recipe.background_range_m)
        values["background_hz"] = signal.background_hz
    measured = np.flatnonzero((fit.flags & int(_UNMEASURED) == 0) & np.isfinite(fit.flux_hz))
    if measured.size:
        peak = measured[np.argmax(fit.flux_hz[measured])]
        values["peak_flux_hz"] = fit.flux_hz[peak]
        if measured.size == 1 or fit.flux_hz[measured].min() < fit.flux_hz[peak]:
            values["peak_range_m"] = histogram.grid.range_m[peak] + recipe.range_offset_m
    finite = {name: float(value) for name, value in values.items() if math.isfinite(value)}
    return {"complexity": int(fit.complexity), **finite}


def arrays(profile: Profile, recipe: Recipe) -> dict[str, NDArray[Any]]:
    """Everything that a profile holds by bin, under its public name. NaN is a missing value."""
    histogram, fit = profile.histogram, profile.fit
    grid, counts = histogram.grid, histogram.total_counts
    measured: dict[str, NDArray[Any]] = {
        "delay_s": grid.delay_s,
        "range_m": grid.range_m + recipe.range_offset_m,
        "counts": counts,
        "active_fraction": histogram.active_fraction,
        "raw_rate_hz": counts / (max(histogram.total_shots, 1) * grid.bin_s),
    }
    missing = np.full(grid.bins, np.nan, np.float32)
    if fit is None:
        fitted: list[NDArray[Any]] = [missing] * len(_FITTED)
        flags = _flags_without_fit(histogram)
    else:
        signal = range_corrected(fit, histogram, recipe.range_offset_m, recipe.background_range_m)
        fitted = [fit.flux_hz, fit.lower_hz, fit.upper_hz, signal.value, signal.lower, signal.upper]
        flags = fit.flags
    found = {**measured, **dict(zip(_FITTED, fitted, strict=True)), "quality_flag": flags}
    if recipe.merge_channel is not None:
        merged = (fit and fit.merged) or Merged(missing, missing, missing)
        found["first_flux_hz"], found["second_flux_hz"] = merged.first_hz, merged.second_hz
        found["second_share"] = merged.second_share
    return found


_FITTED = (
    "flux_hz",
    "flux_lower_hz",
    "flux_upper_hz",
    "range_corrected_m2_hz",
    "range_corrected_lower_m2_hz",
    "range_corrected_upper_m2_hz",
)
