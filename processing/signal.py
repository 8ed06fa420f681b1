"""The range-corrected signal: (flux − background)·r²."""

import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Bools, Floats
from processing.background import measure_background, poisson_bounds
from processing.errors import InputError
from processing.profiles import METRES_PER_SECOND_OF_DELAY, Fit, Grid, Histogram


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


def check_background_range(
    grid: Grid, period: Grid | None, range_offset_m: float, range_m: tuple[float, float]
) -> None:
    """The range must hold the centre of a bin, or a whole stretch of the `period`."""
    if _within(grid, range_offset_m, range_m, 0.0).any():
        return
    centres_m = grid.range_m + range_offset_m
    cause = (
        f"the background range, {range_m[0]:g} to {range_m[1]:g} m, holds no bins: their centres "
        f"run from {centres_m[0]:.6g} to {centres_m[-1]:.6g} m"
    )
    if period is not None:
        if _within(period, range_offset_m, range_m, 0.5).any():
            return
        near_m, far_m = np.multiply(period.window_s, METRES_PER_SECOND_OF_DELAY) + range_offset_m
        cause += (
            f"; outside them it must hold one of the {period.bins} equal stretches from "
            f"{near_m:.6g} to {far_m:.6g} m"
        )
    raise InputError(cause, "background_range_m")


def _within(grid: Grid, range_offset_m: float, range_m: tuple[float, float], reach: float) -> Bools:
    """The bins that lie in the range, from their centres to `reach` bins on each side."""
    centres_m = grid.range_m + range_offset_m
    reach_m = 0.999 * reach * grid.bin_s * METRES_PER_SECOND_OF_DELAY
    return (centres_m - reach_m >= range_m[0]) & (centres_m + reach_m <= range_m[1])


def _background_in_range(
    fit: Fit, histogram: Histogram, range_offset_m: float, range_m: tuple[float, float]
) -> tuple[float, float, float]:
    """The mean flux in a range, weighted by live time, and how far its interval reaches each way.

    It follows the fit's model and any afterpulse correction. The interval is that of the count.
    """
    grid, period = histogram.grid, histogram.background
    check_background_range(grid, period.grid if period else None, range_offset_m, range_m)
    bins = _within(grid, range_offset_m, range_m, 0.0)
    if period is not None:
        stretches = _within(period.grid, range_offset_m, range_m, 0.5)
        if stretches.sum() * period.grid.bin_s > (bins.sum() + 1) * grid.bin_s or not bins.any():
            hz, down, up = _counted(period, stretches)
            measured = measure_background(period)
            return (
                hz * (fit.background_hz / measured.hz if measured and measured.hz else 1),
                down,
                up,
            )
    bins &= np.isfinite(fit.flux_hz)
    hz, down, up = _counted(histogram, bins)
    if not math.isnan(hz):
        hz = float(np.average(fit.flux_hz[bins], weights=histogram.live_s.sum(axis=0)[bins]))
    return hz, down, up


def _counted(histogram: Histogram, bins: Bools) -> tuple[float, float, float]:
    """ΣY/ΣE over `bins`, and how far its interval reaches down and up."""
    counts, live_s = (
        float(histogram.total_counts[bins].sum()),
        float(histogram.live_s[:, bins].sum()),
    )
    if live_s <= 0:
        return math.nan, math.nan, math.nan
    hz, (lower_hz, upper_hz) = counts / live_s, poisson_bounds(counts, live_s)
    return hz, hz - lower_hz, upper_hz - hz


def _floor_of_fit(fit: Fit) -> tuple[float, float, float]:
    """The background that the basis found in the window, and how far its interval reaches each way.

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

    b is the mean flux over `background_range_m`, which may lie outside the window, or else the
    fit's background; a fit that has none has nothing subtracted. The intervals of λ and b add in
    quadrature.
    """
    if background_range_m is not None:
        background_hz, down, up = _background_in_range(
            fit, histogram, range_offset_m, background_range_m
        )
    elif (found := measure_background(histogram.background)) and not math.isnan(fit.background_hz):
        background_hz = fit.background_hz
        down, up = found.hz - found.lower_hz, found.upper_hz - found.hz
    else:
        background_hz, down, up = _floor_of_fit(fit)
    range_m = histogram.grid.range_m + range_offset_m
    area = np.where(range_m > 0, range_m**2, np.nan)
    flux_hz = fit.flux_hz.astype(np.float64)
    net_hz = flux_hz - background_hz
    lower_hz = net_hz - np.hypot(flux_hz - fit.lower_hz, up)
    upper_hz = net_hz + np.hypot(fit.upper_hz - flux_hz, down)
    return Signal(range_m, background_hz, net_hz * area, lower_hz * area, upper_hz * area)
