"""The range-corrected signal: (flux − background)·r²."""

import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Bools, Floats
from processing.errors import InputError
from processing.profiles import Z_95, Fit, Grid, Histogram


@dataclass(frozen=True, eq=False)
class Signal:
    """By bin, in m² s⁻¹, with a pointwise 95 % interval. Noise can make it negative.

    NaN where the range is not positive, or the flux or the background is missing.
    """

    range_m: Floats
    background_hz: float  # What was subtracted
    value: Floats
    lower: Floats
    upper: Floats


def background_bins(
    grid: Grid, range_offset_m: float, background_range_m: tuple[float, float]
) -> Bools:
    """The bins whose centres, offset included, lie in the background range. There must be one."""
    range_m = grid.range_m + range_offset_m
    near, far = background_range_m
    chosen = (range_m >= near) & (range_m <= far)
    if not chosen.any():
        raise InputError(
            f"the background range, {near:g} to {far:g} m, holds no bins: their centres run from "
            f"{range_m[0]:.6g} to {range_m[-1]:.6g} m",
            "background_range_m",
        )
    return chosen


def _measured_background(fit: Fit, histogram: Histogram, bins: Bools) -> tuple[float, float, float]:
    """The mean flux in `bins`, weighted by live time, and how far its interval reaches down and up.

    The mean is the fit's, so that it follows the model and any afterpulse correction. The
    interval is that of the Poisson count behind it (Wilson and Hilferty's approximation).
    """
    bins = bins & np.isfinite(fit.flux_hz)
    live_s = histogram.live_s.sum(axis=0)[bins]
    total_s = float(live_s.sum())
    if total_s <= 0:
        return math.nan, math.nan, math.nan
    n = int(histogram.total_counts[bins].sum())
    low = n * (1 - 1 / (9 * n) - Z_95 / (3 * math.sqrt(n))) ** 3 if n else 0.0
    high = (n + 1) * (1 - 1 / (9 * (n + 1)) + Z_95 / (3 * math.sqrt(n + 1))) ** 3
    mean_hz = float(np.sum(fit.flux_hz[bins] * live_s)) / total_s
    return mean_hz, (n - low) / total_s, (high - n) / total_s


def _fitted_background(fit: Fit) -> tuple[float, float, float]:
    """The fit's own background, and how far its interval reaches down and up.

    The background cannot exceed the flux anywhere, and is known no better than the flux there.
    """
    known = np.flatnonzero(np.isfinite(fit.flux_hz) & np.isfinite(fit.upper_hz))
    if math.isnan(fit.background_hz) or not known.size:
        return 0.0, 0.0, 0.0
    lowest = known[np.argmin(fit.upper_hz[known])]
    down = min(float(fit.flux_hz[lowest] - fit.lower_hz[lowest]), fit.background_hz)
    return fit.background_hz, down, max(float(fit.upper_hz[lowest]) - fit.background_hz, 0.0)


def range_corrected(
    fit: Fit,
    histogram: Histogram,
    range_offset_m: float = 0.0,
    background_range_m: tuple[float, float] | None = None,
) -> Signal:
    """(λ − b)·r², with r = ct/2 + `range_offset_m`.

    b is the mean flux over `background_range_m`, or else the fit's own background; a fit that has
    none has nothing subtracted. The intervals of λ and b add in quadrature.
    """
    if background_range_m is None:
        background_hz, down, up = _fitted_background(fit)
    else:
        bins = background_bins(histogram.grid, range_offset_m, background_range_m)
        background_hz, down, up = _measured_background(fit, histogram, bins)
    range_m = histogram.grid.range_m + range_offset_m
    area = np.where(range_m > 0, range_m**2, np.nan)
    flux_hz = fit.flux_hz.astype(np.float64)
    net_hz = flux_hz - background_hz
    lower_hz = net_hz - np.hypot(flux_hz - fit.lower_hz, up)
    upper_hz = net_hz + np.hypot(fit.upper_hz - flux_hz, down)
    return Signal(range_m, background_hz, net_hz * area, lower_hz * area, upper_hz * area)
