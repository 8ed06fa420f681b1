"""What a user should know about an analysis of counts without tags."""

from drivers.lidar import Channel
from processing.arrays import Bools
from processing.counter import CAUTIOUS
from processing.doubt import SENSITIVE
from processing.profiles import Histogram, Model, Quality
from service.analysis.recipe import Recipe


def counter_warnings(asked: Recipe, used: Recipe) -> list[str]:
    warnings = []
    deadtime_s = float(used.deadtime_s)
    if used.deadtime_table is not None:
        if asked.deadtime_s not in ("auto", deadtime_s):
            warnings.append("the deadtime table is used in place of the deadtime that was given")
    elif asked.deadtime_s and asked.deadtime_s != "auto" and asked.deadtime_uncertainty_s is None:
        warnings.append(
            f"counts cannot confirm the deadtime, so the intervals allow it a standard deviation "
            f"of {CAUTIOUS:.0%}: if it is better known, say so "
            "(--deadtime-uncertainty, deadtime_uncertainty_s)"
        )
    if used.merge_channel is not None and used.merge_gain is None:
        warnings.append(
            "the analog's gain could not be measured, as the counts have no steady stretch at low "
            "rates: profiles that cannot measure their own rest on the counts alone, unless it is "
            "given (--merge-gain, merge_gain)"
        )
    return warnings


def doubt_warnings(used: Recipe, channel: Channel, first: Histogram) -> list[str]:
    """Why bins of the first accumulation will be flagged, and what would help."""
    if first.untagged is None or used.model is Model.POISSON:
        return []
    warnings = []
    impossible = first.flags & Quality.NON_PHYSICAL != 0
    if impossible.any():
        warnings.append(
            f"{_where(impossible, first, used)} more counts than the deadtime allows, flagged "
            "non_physical: check the deadtime and the shots"
        )
    sensitive = (first.untagged.doubt.max(axis=0) > SENSITIVE) & ~impossible
    if sensitive.any():
        cause, remedy = _cause_and_remedy(used, channel)
        warnings.append(
            f"{_where(sensitive, first, used)} {cause}, flagged deadtime_sensitive: {remedy}"
        )
    return warnings


def _cause_and_remedy(used: Recipe, channel: Channel) -> tuple[str, str]:
    if used.merge_channel is not None:
        return (
            "counts too bright to trust and an analog that rings, clips or is poorly calibrated",
            "start the window later, widen the analog's range, or dim the light",
        )
    cause = "a flux that hangs on the deadtime, on the detector's model or on uneven light"
    remedy = "dim the light, give the maker's table (--deadtime-table), or record time tags"
    if used.deadtime_table is not None:
        end_mhz = used.deadtime_table[-1][0] / 1e6
        cause = f"uneven light or a rate beyond the deadtime table's end, {end_mhz:.4g} MHz"
        remedy = "dim the light"
    if channel.twin is not None:
        remedy = f"merge the analog twin (--merge {channel.twin}, merge_channel)"
    return cause, remedy


def _where(marked: Bools, histogram: Histogram, recipe: Recipe) -> str:
    range_m = histogram.grid.range_m[marked] + recipe.range_offset_m
    near, far = f"{range_m[0]:,.0f}", f"{range_m[-1]:,.0f}"
    if range_m.size == 1:
        return f"at the start, the bin at {near} m has"
    return f"at the start, {range_m.size:,} bins between {near} and {far} m have"
