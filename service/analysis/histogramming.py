"""The histogrammer that a planned recipe asks for."""

from processing.formats import RecordFormat
from processing.histogram import Histogrammer
from processing.profiles import Grid
from service.analysis.recipe import Recipe


def histogrammer_for(format: RecordFormat, grid: Grid, recipe: Recipe) -> Histogrammer:
    """Of the recipe's first channel."""
    return Histogrammer(
        format,
        grid,
        channel=int(recipe.channel),
        deadtime_s=float(recipe.deadtime_s),
        holdoff_s=None if recipe.holdoff_s == "auto" else recipe.holdoff_s,
        shots_per_profile=recipe.shots_per_profile,
        profile_s=recipe.profile_s,
        shot_cycle=recipe.shot_cycle,
        shot_phase=recipe.shot_phase,
        gate_s=recipe.gate_s,
        sync_channel=recipe.sync_channel,
        sync_rate_hz=recipe.sync_rate_hz,
        period_s=recipe.laser_period_s,
    )
