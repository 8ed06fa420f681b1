"""Turning a recipe into a plan: every default chosen, and checked against the data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from processing.afterpulses import remove_afterpulses
from processing.calibration import Calibration
from processing.errors import InputError
from processing.fitting import fit_profile
from processing.formats import Mode, RecordFormat
from processing.histogram import background_grid, choose_grid, grid_warnings
from processing.merging import Gain, fit_merged
from processing.profiles import Fit, Grid, Histogram, Model
from processing.signal import check_background_range
from processing.survey import Summary, Survey
from service.analysis.deadtime import choose_detector
from service.analysis.histogramming import histogrammer_for
from service.analysis.merging import choose_merge
from service.analysis.reading import Reader
from service.analysis.recipe import MAX_DELAY_S, Recipe
from service.analysis.rounding import rounded

MAX_PROFILES = 5_000_000
MAX_PROFILE_RATE_HZ = 1_000
_SYNCS_FOR_A_PERIOD = 32


@dataclass(frozen=True)
class Plan:
    """All that histogramming and fitting need. The recipe holds the values that are used."""

    recipe: Recipe
    grid: Grid
    calibration: Calibration | None = None

    def fit(self, histogram: Histogram) -> Fit:
        recipe = self.recipe
        if histogram.second is None:
            fit = fit_profile(histogram, recipe.fit_options)
        else:
            known, doubt = recipe.merge_gain, recipe.merge_gain_uncertainty or 0.0
            gain = Gain(known, doubt) if known else None
            fit = fit_merged(histogram, histogram.second, recipe.fit_options, gain)
        if self.calibration is not None:
            fit = remove_afterpulses(fit, histogram, self.calibration)
        return rounded(fit)


def plan_on_grid(
    recipe: Recipe,
    grid: Grid,
    deadtime_s: float,
    calibration: Calibration | None,
    period: Grid | None = None,
) -> Plan:
    """`period` is the grid of the histograms' `background`, if they have one."""
    if calibration is not None and calibration.afterpulse_probability is None:
        raise InputError("that calibration could not measure afterpulses", "calibration_id")
    if recipe.background_range_m is not None:
        check_background_range(grid, period, recipe.range_offset_m, recipe.background_range_m)
    if max(map(abs, (*grid.window_s, grid.bin_s))) > MAX_DELAY_S:
        raise InputError(f"delays beyond {MAX_DELAY_S:g} s cannot be analysed", "window_s")
    used = {"deadtime_s": deadtime_s, "window_s": grid.window_s, "bin_s": grid.bin_s}
    return Plan(recipe.model_copy(update=used), grid, calibration)


def calibration_warnings(calibration: Calibration | None, deadtime_s: float) -> list[str]:
    """What speaks against removing this calibration's afterpulses."""
    if calibration is None:
        return []
    found = [f"in the calibration, {text}" for text in calibration.warnings]
    if calibration.disagrees_with(deadtime_s):
        found.append(
            f"the calibration measured a deadtime of {calibration.deadtime_s * 1e9:.4g} ns, not "
            f"the {deadtime_s * 1e9:.4g} ns used: its afterpulses may be another detector's"
        )
    return found


def model_warnings(model: Model) -> list[str]:
    """A baseline's numbers look as good as any others, so say that they are not."""
    if model is Model.DEADTIME:
        return []
    where = "the active fraction is below 1"
    if model is Model.MULLER:
        where += " and the flux changes within a bin or a deadtime"
    return [f"the {model} model is a baseline: where {where} it is biased, and no flag shows it"]


def plan_analysis(
    recipe: Recipe,
    reader: Reader,
    duration_s: float | None,
    calibration: Calibration | None = None,
    records: int | None = None,
) -> tuple[Plan, list[str]]:
    """The plan and its warnings.

    `duration_s` is how long the recording is or will be, and `records` its final size, if known.
    """
    record_format = reader.recording.info.format
    measured = _find_period(recipe, reader)
    if (period_s := measured or (recipe.window_s and recipe.window_s[1])) is None:
        raise InputError("one sync gives no period: say which window to use", "window_s")
    grid = check_against_period(recipe, record_format, period_s, duration_s, records)
    if record_format.mode is Mode.T2 and recipe.sync_rate_hz is None and measured:
        recipe = recipe.model_copy(update={"laser_period_s": period_s})
    recipe, warnings = choose_detector(recipe, reader)
    recipe, more = choose_merge(recipe, reader, grid)
    deadtime_s = float(recipe.deadtime_s)
    warnings += more + grid_warnings(record_format, period_s, grid, float(recipe.holdoff_s))
    warnings += calibration_warnings(calibration, deadtime_s) + model_warnings(recipe.model)
    if recipe.bin_s is not None and abs(grid.bin_s / recipe.bin_s - 1) > 1e-4:
        warnings.append(
            f"the bin width was rounded from {recipe.bin_s * 1e9:.6g} ns to "
            f"{grid.bin_s * 1e9:.6g} ns, a whole number of ticks"
        )
    if recipe.shots_per_profile is None and recipe.profile_s is None and duration_s is None:
        warnings.append(
            "without shots_per_profile or profile_s, the only profile appears when the run ends"
        )
    if reader.recording.info.started_at is None:
        warnings.append("the recording does not say when it began: times count from 1970-01-01")
    period = background_grid(record_format, measured) if measured else None
    plan = plan_on_grid(recipe, grid, deadtime_s, calibration, period)
    histogrammer_for(record_format, grid, plan.recipe)  # It refuses what cannot be histogrammed.
    return plan, warnings


def check_against_period(
    recipe: Recipe,
    record_format: RecordFormat,
    period_s: float,
    duration_s: float | None,
    records: int | None = None,
) -> Grid:
    """The recipe's grid for a laser of this period, unless it asks for too many profiles."""
    if recipe.window_s is not None and recipe.window_s[0] < 0:
        raise InputError("the window cannot start before the shot, at a delay below 0", "window_s")
    grid = choose_grid(record_format, period_s, recipe.window_s, recipe.bin_s)
    if recipe.shots_per_profile is not None:
        field, rate_hz = (
            "shots_per_profile",
            1 / (period_s * recipe.shots_per_profile * recipe.shot_cycle),
        )
    elif recipe.profile_s is not None:
        field, rate_hz = "profile_s", 1 / max(recipe.profile_s, period_s)
    else:
        return grid
    # A long run may pass the limit. A small file whose damaged records span months may not.
    long_run = rate_hz <= 100 and (records is None or rate_hz * (duration_s or 0) <= records)
    if duration_s is None and rate_hz > MAX_PROFILE_RATE_HZ:
        excess = f"{rate_hz:,.0f} profiles a second, and the limit is {MAX_PROFILE_RATE_HZ:,}"
    elif duration_s is not None and rate_hz * duration_s > MAX_PROFILES and not long_run:
        excess = f"{rate_hz * duration_s:,.0f} profiles, and the limit is {MAX_PROFILES:,}"
    else:
        return grid
    raise InputError(f"that makes {excess}: put more shots in a profile", field)


def check_mode(recipe: Recipe, record_format: RecordFormat) -> None:
    """Refuse what no time tags of this format can give."""
    for field in ("channel", "merge_channel"):
        if isinstance(name := getattr(recipe, field), str):
            raise InputError(f"time tags have numbered channels, and none named {name}", field)
    for field in ("deadtime_uncertainty_s", "deadtime_table", "merge_lag_s"):
        if getattr(recipe, field) is not None:
            raise InputError(f"{field} is for counts without tags, and these are time tags", field)
    for field in ("sync_channel", "sync_rate_hz", "laser_period_s"):
        if record_format.mode is Mode.T3 and getattr(recipe, field) is not None:
            raise InputError(
                "T3 records number their own shots: a sync channel or rate applies to T2 only",
                field,
            )


def check_contents(
    recipe: Recipe, record_format: RecordFormat, photons: Mapping[int, int], syncs: int
) -> None:
    """Refuse a recipe that asks for what these records do not hold."""
    check_mode(recipe, record_format)
    lit = ", ".join(str(channel) for channel, count in sorted(photons.items()) if count)
    others = f"channels with photons: {lit}" if lit else "no channel has any"
    for field in ("channel", "merge_channel"):
        if (channel := getattr(recipe, field)) is not None and not photons.get(channel):
            raise InputError(f"channel {channel} has no photons ({others})", field)
    if recipe.sync_channel is not None and not photons.get(recipe.sync_channel):
        raise InputError(
            f"the sync channel, {recipe.sync_channel}, has no pulses ({others})", "sync_channel"
        )
    own_syncs = recipe.sync_channel is None and recipe.sync_rate_hz is None
    if record_format.mode is Mode.T2 and own_syncs and not syncs:
        raise InputError(
            "there are no sync records: name the input that carries the trigger "
            "(--sync-channel, sync_channel) or a rate to fold at (--sync-rate, sync_rate_hz)",
            "sync_rate_hz",
        )


def _find_period(recipe: Recipe, reader: Reader) -> float | None:
    record_format = reader.recording.info.format
    check_mode(recipe, record_format)
    known_s = 1 / recipe.sync_rate_hz if recipe.sync_rate_hz else record_format.sync_period_s
    survey = Survey(record_format, recipe.sync_channel, recipe.sync_rate_hz)

    def lacking(summary: Summary) -> str:
        for channel in (recipe.channel, recipe.merge_channel):
            if channel is not None and not summary.photons.get(int(channel)):
                return f"photons on channel {channel}"
        on_input = summary.photons.get(-1 if recipe.sync_channel is None else recipe.sync_channel)
        if known_s is None and (on_input or summary.syncs) < _SYNCS_FOR_A_PERIOD:
            return "sync pulses"
        return ""

    for _ in reader.feed_in_steps(survey, _growing_steps(), lambda: lacking(survey.summary())):
        if not lacking(survey.summary()):
            break
    summary = survey.summary()
    check_contents(recipe, record_format, summary.photons, summary.syncs)
    return known_s or recipe.laser_period_s or summary.sync_period_s


def _growing_steps() -> Iterator[int]:
    stop = 64
    while True:
        yield stop
        stop += min(stop, 2**20)
