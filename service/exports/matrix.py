"""Any number of profiles reduced to a time-range matrix of a given size."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from processing.arrays import Flags, Floats, Floats32
from processing.errors import InputError
from processing.profiles import METRES_PER_SECOND_OF_DELAY
from service.analysis.curves import Curve, curves_of
from service.analysis.profile import Description, Profile
from service.exports.variables import by_bin

Span = tuple[datetime, datetime]

_ROUNDING_S = 1e-6  # A profile's time is a whole number of microseconds.
_STAMP_S = 1.0  # Lidar files give whole seconds, which leaves such holes between profiles.
_SUM, _MEASURED, _FLAGGED, _ALL = range(4)


@dataclass(frozen=True, eq=False)
class Matrix:
    """Cells by column (time) and row (range). Each holds the mean of its bins, weighted by shots.

    For `quality_flag` the value is `flags`, since a mean of bits says nothing.
    """

    span: Span | None  # None if it was not given and there were no profiles
    time: list[datetime]  # Column centres, evenly spaced
    range_m: Floats  # Row centres
    delay_s: Floats
    range_edges_m: Floats  # One more than the rows, which differ in height by at most one bin
    values: Floats  # (columns, rows); NaN where no profile lies or every value is missing
    flags: Flags  # Every `Quality` bit that some bin in the cell has
    flagged_share: Floats  # Of the cell's bins; 0 in a gap


@dataclass(eq=False)
class _Strip:
    """One profile, or several neighbours, reduced to rows."""

    start_s: float
    end_s: float
    totals: Floats32  # (4, rows), weighted by shots
    flags: Flags

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2


def reduce_profiles(
    description: Description,
    profiles: Iterable[Profile],
    variable: str,
    columns: int,
    rows: int,
    span: Span | None = None,
    range_m: tuple[float, float] | None = None,
) -> Matrix:
    curves = curves_of(description, profiles, variable)
    return reduce_curves(description, curves, variable, columns, rows, span, range_m)


def reduce_curves(
    description: Description,
    curves: Iterable[Curve],
    variable: str,
    columns: int,
    rows: int,
    span: Span | None = None,
    range_m: tuple[float, float] | None = None,
) -> Matrix:
    """Reduce `variable` to `columns` columns and `rows` rows, or one row a bin if that is fewer.

    A profile fills the column of its middle and every column whose centre it covers. Without a
    `span` the profiles must come in order of time, and the matrix spans them all.
    """
    if variable not in (known := [each.source for each in by_bin(description.recipe)]):
        raise InputError(f"unknown variable {variable!r}; use {', '.join(known)}", "variable")
    for field, size in (("columns", columns), ("rows", rows)):
        if size < 1:
            raise InputError(f"{field} must be at least 1", field)
    if span is not None and span[1] < span[0]:
        raise InputError("the time span is reversed: its end lies before its start", "end")
    edges = _row_edges(description, rows, range_m)

    strips: Iterable[_Strip] = ()
    remaining = iter(curves)
    if span is not None:
        strips = _strips(remaining, edges, span[0])
        start_s, end_s = 0.0, (span[1] - span[0]).total_seconds()
    elif (first := next(remaining, None)) is not None:
        each = _strips(chain([first], remaining), edges, first.time)
        strips = kept = _condense(each, 2 * columns)
        start_s, end_s = kept[0].start_s, max(strip.end_s for strip in kept)
        span = (first.time + timedelta(seconds=start_s), first.time + timedelta(seconds=end_s))
    else:
        start_s, end_s, columns = 0.0, 0.0, 0

    totals, flags = _paint(strips, start_s, end_s, (columns, edges.size - 1))
    with np.errstate(invalid="ignore"):
        values = totals[:, _SUM] / totals[:, _MEASURED]
    if variable == "quality_flag":
        values = np.where(np.isnan(values), np.nan, flags)
    share = totals[:, _FLAGGED] / np.maximum(totals[:, _ALL], np.finfo(float).tiny)
    grid, offset_m = description.grid, description.recipe.range_offset_m
    edges_s = grid.start_s + edges * grid.bin_s
    delay_s = (edges_s[:-1] + edges_s[1:]) / 2
    return Matrix(
        span,
        [] if span is None else _centres(span, columns),
        delay_s * METRES_PER_SECOND_OF_DELAY + offset_m,
        delay_s,
        edges_s * METRES_PER_SECOND_OF_DELAY + offset_m,
        values,
        flags,
        share,
    )


def _centres(span: Span, columns: int) -> list[datetime]:
    return [span[0] + (span[1] - span[0]) * ((column + 0.5) / columns) for column in range(columns)]


def _row_edges(
    description: Description, rows: int, range_m: tuple[float, float] | None
) -> NDArray[np.intp]:
    """The first bin of each row, and the end of the last."""
    centres_m = description.grid.range_m + description.recipe.range_offset_m
    near, far = range_m or (-math.inf, math.inf)
    inside = np.flatnonzero((centres_m >= near) & (centres_m <= far))
    if not inside.size:
        raise InputError(
            f"no bin lies from {near:g} to {far:g} m: "
            f"the bins lie from {centres_m[0]:.6g} to {centres_m[-1]:.6g} m",
            "range_m",
        )
    rows = min(rows, inside.size)
    return np.asarray(inside[0] + np.arange(rows + 1) * inside.size // rows, np.intp)


def _strips(curves: Iterable[Curve], edges: NDArray[np.intp], origin: datetime) -> Iterator[_Strip]:
    inside, starts, bins = slice(edges[0], edges[-1]), edges[:-1] - edges[0], np.diff(edges)
    end_s = -math.inf
    for curve in curves:
        values, flags = curve.values[inside], curve.flags[inside]
        totals = np.empty((4, bins.size), np.float32)
        totals[_MEASURED] = totals[_ALL] = bins
        if not (measured := np.isfinite(values)).all():
            values = np.where(measured, values, 0)
            totals[_MEASURED] = np.add.reduceat(measured, starts, dtype=np.float32)
        totals[_SUM] = np.add.reduceat(values, starts, dtype=np.float32)
        totals[_FLAGGED], row_flags = 0, np.zeros(bins.size, np.uint16)
        if flags.any():
            totals[_FLAGGED] = np.add.reduceat(flags != 0, starts, dtype=np.float32)
            row_flags = np.bitwise_or.reduceat(flags, starts)
        totals *= max(curve.shots, 1)
        middle_s, half_s = (curve.time - origin).total_seconds(), curve.duration_s / 2
        start_s = middle_s - half_s
        if 0 < start_s - end_s <= min(_STAMP_S + _ROUNDING_S, curve.duration_s / 10):
            start_s = end_s
        end_s = middle_s + half_s
        yield _Strip(start_s, end_s, totals, row_flags)


def _condense(strips: Iterable[_Strip], cells: int) -> list[_Strip]:
    """At most 2·`cells` strips. Neighbours merge only if together they fit in about a cell."""
    kept: list[_Strip] = []
    for strip in strips:
        kept.append(strip)
        if len(kept) > 2 * cells + 2:
            width_s = max((strip.end_s - kept[0].start_s) / cells, _ROUNDING_S)
            merged = kept[:1]
            for later in kept[1:]:
                last = merged[-1]
                if later.middle_s // width_s == last.middle_s // width_s:
                    last.end_s = max(last.end_s, later.end_s)
                    last.totals += later.totals
                    last.flags |= later.flags
                else:
                    merged.append(later)
            kept = merged
    return kept


def _paint(
    strips: Iterable[_Strip], start_s: float, end_s: float, shape: tuple[int, int]
) -> tuple[Floats, Flags]:
    columns, rows = shape
    totals, flags = np.zeros((columns, 4, rows)), np.zeros(shape, np.uint16)
    per_s = columns / max(end_s - start_s, _ROUNDING_S)
    for strip in strips:
        first = math.ceil((strip.start_s - _ROUNDING_S - start_s) * per_s - 0.5)
        last = math.floor((strip.end_s + _ROUNDING_S - start_s) * per_s - 0.5)
        if start_s <= strip.middle_s <= end_s:
            middle = min(int((strip.middle_s - start_s) * per_s), columns - 1)
            first, last = min(first, middle), max(last, middle)
        if first <= last and last >= 0:
            filled = slice(max(first, 0), last + 1)
            totals[filled] += strip.totals / (last + 1 - first)
            flags[filled] |= strip.flags
    return totals, flags
