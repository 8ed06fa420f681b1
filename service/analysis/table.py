"""From accumulations, which have counts but no time tags, to a plan and its histograms."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

import numpy as np

from drivers.lidar import Accumulation, Header
from processing.arrays import Ints
from processing.calibration import Calibration
from processing.errors import InputError
from processing.profiles import Grid, Histogram, sum_histograms
from processing.scaler import histogram_from_counts, scaler_warnings
from service.analysis.plan import Plan, calibration_warnings, model_warnings, plan_on_grid
from service.analysis.profile import Profile
from service.analysis.recipe import Recipe


def plan_counts(
    recipe: Recipe, accumulations: Iterable[Accumulation], calibration: Calibration | None = None
) -> tuple[Plan, list[str]]:
    """The plan and its warnings, from as few of the first accumulations as will do."""
    first = next(iter(accumulations))
    channel = first.header.channel(recipe.channel)
    trace = first.traces[channel.name]
    whole = recipe.model_copy(update={"channel": 0, "shots_per_profile": None})
    plan, _, warnings = plan_table(
        whole, channel.grid, trace.sums, trace.shots, first.header.start, calibration
    )
    kept = {"channel": recipe.channel, "shots_per_profile": recipe.shots_per_profile}
    return replace(plan, recipe=plan.recipe.model_copy(update=kept)), warnings


def check_header(plan: Plan, header: Header) -> None:
    """Refuse an accumulation that the plan does not suit, before its sums are read."""
    header.channel(plan.recipe.channel)


def histogram_of(plan: Plan, accumulations: Iterable[Accumulation]) -> Histogram:
    """One profile's histogram on the plan's grid, from one accumulation or more."""

    def one(accumulation: Accumulation) -> Histogram:
        channel = accumulation.header.channel(plan.recipe.channel)
        trace, deadtime_s = accumulation.traces[channel.name], float(plan.recipe.deadtime_s)
        whole = histogram_from_counts(trace.sums, channel.grid, trace.shots, deadtime_s)
        return _crop(whole, plan.recipe)[0]

    return sum_histograms(map(one, accumulations))


def plan_table(
    recipe: Recipe,
    grid: Grid,
    counts: Ints,
    shots: int,
    time: datetime,
    calibration: Calibration | None = None,
) -> tuple[Plan, Profile, list[str]]:
    """The plan, the profile without its fit, and warnings."""
    if recipe.deadtime_s == "auto":
        raise InputError("a histogram has no time tags to measure the deadtime from", "deadtime_s")
    for field in ("shots_per_profile", "sync_channel", "sync_rate_hz"):
        if getattr(recipe, field) is not None:
            raise InputError(f"{field} needs time tags, and this is a histogram", field)
    if recipe.channel != 0:
        raise InputError("a histogram has one channel, 0", "channel")
    # Z comes from the whole table, because counts before the window shadow it.
    histogram, spare = _crop(histogram_from_counts(counts, grid, shots, recipe.deadtime_s), recipe)
    plan = plan_on_grid(recipe, histogram.grid, recipe.deadtime_s, calibration)
    warnings = scaler_warnings(grid, recipe.deadtime_s)
    warnings += calibration_warnings(calibration, recipe.deadtime_s) + model_warnings(recipe.model)
    if recipe.bin_s is not None and abs(plan.grid.bin_s / recipe.bin_s - 1) > 2e-3:
        warnings.append(
            f"the bin width was rounded from {recipe.bin_s * 1e9:.6g} ns to "
            f"{plan.grid.bin_s * 1e9:.6g} ns, a whole number of the histogram's bins"
        )
    if spare:
        warnings.append(f"bins left out at the end, too few to merge into one: {spare}")
    return plan, Profile(0, time, 0.0, 0, histogram), warnings


def _crop(histogram: Histogram, recipe: Recipe) -> tuple[Histogram, int]:
    """The bins in the recipe's window, merged to its bin width, and how many were left over."""
    grid = histogram.grid
    start_s, end_s = recipe.window_s or grid.window_s
    inside = np.flatnonzero((grid.delay_s >= start_s) & (grid.delay_s <= end_s))
    merged = max(1, round((recipe.bin_s or grid.bin_s) / grid.bin_s))
    bins = inside.size // merged
    if bins == 0:
        first_ns, last_ns = (edge * 1e9 for edge in grid.window_s)
        raise InputError(
            f"the window holds no whole bin: the histogram covers {first_ns:g} to {last_ns:g} ns",
            "window_s",
        )
    kept = inside[: bins * merged].reshape(bins, merged)
    cropped = replace(
        histogram,
        grid=Grid(grid.start_s + int(inside[0]) * grid.bin_s, merged * grid.bin_s, bins),
        counts=histogram.counts[:, kept].sum(axis=2),
        live_shots=histogram.live_shots[:, kept].mean(axis=2),
        flags=np.bitwise_or.reduce(histogram.flags[kept], axis=1),
    )
    return cropped, inside.size - kept.size
