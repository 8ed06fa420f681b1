"""From accumulations, which have counts but no time tags, to a plan and its histograms."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from drivers.lidar import Accumulation, Header
from processing.analog.calibration import TwinCalibration
from processing.analog.handover import find_line, hand_over
from processing.calibration import Calibration
from processing.counter import Counter
from processing.errors import InputError
from processing.pooling import Pool, background_grid, first_bin
from processing.profiles import Grid, Histogram, Model
from processing.scaler import check_possible, counted_histogram, scaler_warnings
from service.analysis.plan import Plan, calibration_warnings, model_warnings, plan_on_grid
from service.analysis.recipe import Recipe
from service.analysis.table_warnings import counter_warnings, doubt_warnings
from service.analysis.twins import analog_channel, analog_of, counting_channel, measure_twin

_NEED_TAGS = ("sync_channel", "sync_rate_hz", "holdoff_s", "gate_s", "shot_cycle")
_GAIN_DRIFT = 0.03  # One standard deviation over a night, as a share


def plan_counts(
    recipe: Recipe, accumulations: Iterable[Accumulation], calibration: Calibration | None = None
) -> tuple[Plan, list[str]]:
    """The plan and its warnings, from as few of the first accumulations as will do."""
    remaining = iter(accumulations)
    first = next(remaining)
    _check_recipe(recipe)
    channel = counting_channel(first.header, recipe.channel)
    grid, warnings = _choose_grid(channel.grid, recipe)
    counter, used = _given_counter(recipe, first), {}
    if counter is None or recipe.merge_channel is not None:
        twin = measure_twin(
            chain([first], remaining),
            recipe.channel,
            recipe.merge_channel,
            counter,
            recipe.merge_lag_s,
        ).found
        counter = twin.counter
        if recipe.merge_channel is not None:
            used = _merge_settings(recipe, twin)
    if counter.table is not None and channel.grid.bin_s < counter.deadtime_s:
        raise InputError(
            "a deadtime table holds only in bins wider than the deadtime, about "
            f"{counter.deadtime_s * 1e9:.3g} ns: give the deadtime itself",
            "deadtime_table",
        )
    if recipe.deadtime_s == "auto" and recipe.deadtime_uncertainty_s is not None:
        counter = replace(counter, uncertainty_s=recipe.deadtime_uncertainty_s)
    used |= {"deadtime_uncertainty_s": counter.uncertainty_s, "deadtime_table": counter.table}
    plan = plan_on_grid(recipe.model_copy(update=used), grid, counter.deadtime_s, calibration)
    if (whole := _corrected(plan.recipe, first)) is not None:
        check_possible(whole)
    return plan, [
        *scaler_warnings(channel.grid, counter.deadtime_s),
        *counter_warnings(recipe, plan.recipe),
        *doubt_warnings(plan.recipe, channel, histogram_of(plan, [first])),
        *calibration_warnings(calibration, counter.deadtime_s),
        *model_warnings(recipe.model),
        *warnings,
    ]


def check_header(plan: Plan, header: Header) -> None:
    """Refuse an accumulation that the plan does not suit, before its sums are read."""
    channel = counting_channel(header, plan.recipe.channel)
    if plan.recipe.merge_channel is not None:
        analog_channel(header, channel, plan.recipe.merge_channel)
    if first_bin(plan.grid, channel.grid) is None:
        raise InputError(
            f"its {channel.grid.bins:,} bins of {channel.grid.bin_s * 1e9:.6g} ns do not make up "
            f"the analysis's {plan.grid.bins:,} of {plan.grid.bin_s * 1e9:.6g} ns"
        )


def histogram_of(plan: Plan, accumulations: Iterable[Accumulation]) -> Histogram:
    """One profile's histogram on the plan's grid, from one accumulation or more."""
    recipe, deadtime_s = plan.recipe, float(plan.recipe.deadtime_s)
    pool, coarse = Pool(plan.grid, deadtime_s), None
    for each in accumulations:
        check_header(plan, each.header)
        if (whole := _corrected(recipe, each)) is None:
            pool.lose()
            continue
        coarse = coarse or Pool(background_grid(whole.grid), deadtime_s)
        if first_bin(coarse.grid, whole.grid) is not None:
            coarse.add(whole)
        pool.add(whole if recipe.merge_channel is None else _merged(recipe, each, whole))
    return replace(pool.histogram(), background=coarse.background() if coarse else None)


def _corrected(recipe: Recipe, accumulation: Accumulation) -> Histogram | None:
    """Of the whole record, as counts before the window shadow it. None if it has no shots."""
    channel = accumulation.header.channel(recipe.channel)
    trace = accumulation.traces[channel.name]
    counter = Counter(
        float(recipe.deadtime_s), recipe.deadtime_uncertainty_s or 0.0, recipe.deadtime_table
    )
    return (
        counted_histogram(trace.sums, channel.grid, trace.shots, counter) if trace.shots else None
    )


def _merged(recipe: Recipe, accumulation: Accumulation, whole: Histogram) -> Histogram:
    """The offset and, where it can be, the gain are each accumulation's own: both drift."""
    assert recipe.merge_channel is not None
    analog = analog_of(accumulation, accumulation.header.channel(recipe.merge_channel))
    analog = analog.shifted((recipe.merge_lag_s or 0.0) / whole.grid.bin_s, whole.grid.bins)
    gain = None
    if recipe.merge_gain is not None:
        gain = recipe.merge_gain, (recipe.merge_gain_uncertainty or 0.0) / recipe.merge_gain
    return hand_over(whole, analog, find_line(whole, analog, gain))


def _check_recipe(recipe: Recipe) -> None:
    for field in _NEED_TAGS:
        if getattr(recipe, field) != Recipe.model_fields[field].default:
            raise InputError(f"{field} needs time tags, and this is a histogram", field)
    if recipe.merge_channel is not None and recipe.model is not Model.DEADTIME:
        raise InputError("only the deadtime model can merge an analog channel", "model")


def _given_counter(recipe: Recipe, first: Accumulation) -> Counter | None:
    table = recipe.deadtime_table
    if table is None and recipe.deadtime_s != "auto":
        return Counter.stated(recipe.deadtime_s, recipe.deadtime_uncertainty_s)
    table = table or first.deadtime_table
    return None if table is None else Counter.tabled(table, recipe.deadtime_uncertainty_s)


def _merge_settings(recipe: Recipe, twin: TwinCalibration) -> dict[str, Any]:
    used: dict[str, Any] = {"merge_lag_s": twin.lag_s}
    if recipe.merge_gain is None and (line := twin.line) is not None:
        error = float(np.hypot(line.gain_error, _GAIN_DRIFT))
        used |= {"merge_gain": line.gain, "merge_gain_uncertainty": error * line.gain}
    return used


def _choose_grid(whole: Grid, recipe: Recipe) -> tuple[Grid, list[str]]:
    """The bins in the recipe's window, merged to its bin width."""
    start_s, end_s = recipe.window_s or whole.window_s
    inside = np.flatnonzero((whole.delay_s >= start_s) & (whole.delay_s <= end_s))
    merged = max(1, round((recipe.bin_s or whole.bin_s) / whole.bin_s))
    bins, spare = divmod(inside.size, merged)
    if bins == 0:
        first_ns, last_ns = (edge * 1e9 for edge in whole.window_s)
        raise InputError(
            f"the window holds no whole bin: the histogram covers {first_ns:g} to {last_ns:g} ns",
            "window_s",
        )
    grid = Grid(whole.start_s + int(inside[0]) * whole.bin_s, merged * whole.bin_s, bins)
    warnings = []
    if recipe.bin_s is not None and abs(grid.bin_s / recipe.bin_s - 1) > 2e-3:
        warnings.append(
            f"the bin width was rounded from {recipe.bin_s * 1e9:.6g} ns to "
            f"{grid.bin_s * 1e9:.6g} ns, a whole number of the histogram's bins"
        )
    if spare:
        warnings.append(f"bins left out at the end, too few to merge into one: {spare}")
    return grid, warnings
