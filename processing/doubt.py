"""Widening a fit of counts without tags by what they cannot know."""

from dataclasses import replace

import numpy as np

from processing.arrays import Floats
from processing.profiles import Fit, Merged, Quality, Untagged

SENSITIVE = 0.15  # A flux that could be off by more than this share is flagged.


def untagged(
    counts: Floats, live_shots: Floats, doubt: Floats, merged: Merged | None = None
) -> Untagged:
    """In single precision, as it is stored."""
    single = np.float32
    return Untagged(counts.astype(single), live_shots.astype(single), doubt.astype(single), merged)


def with_doubt(fit: Fit, cells: Untagged | None) -> Fit:
    """Add the doubt to the interval in quadrature. An infinite one leaves no upper bound."""
    if cells is None:
        return fit
    flux, (down, up) = fit.flux_hz, cells.doubt
    with np.errstate(invalid="ignore", over="ignore"):
        lower = np.fmax(flux - np.hypot(flux - fit.lower_hz, flux * down), 0)
        upper = flux + np.hypot(fit.upper_hz - flux, flux * up)
    upper = np.where(np.isnan(flux), fit.upper_hz, upper)
    upper[np.isinf(up) | np.isinf(upper)] = np.nan
    sensitive = np.maximum(down, up) > SENSITIVE
    flags = fit.flags | sensitive * np.uint16(Quality.DEADTIME_SENSITIVE)
    return replace(fit, lower_hz=lower, upper_hz=upper, flags=flags, merged=cells.merged)
