"""Z for a multichannel scaler, which gives Y and N but no time tags."""

import math

import numpy as np
from numpy.typing import ArrayLike

from processing.arrays import Flags, Ints
from processing.counter import Counter
from processing.doubt import untagged
from processing.errors import InputError
from processing.histogram.grid import show_time
from processing.profiles import MAX_BINS, Grid, Histogram, Quality

_MAX_TOTAL = 2**53  # Of counts and of shots: float64 holds every sum exactly.
_WIDEST_BIN = 0.2  # In deadtimes
_NOTABLE_SHADOW = 0.01


def histogram_from_counts(
    counts: ArrayLike,
    grid: Grid,
    shots: int,
    deadtime_s: float,
    *,
    deadtime_uncertainty_s: float | None = None,
) -> Histogram:
    """Y and Z from the counts of `shots` shots, as one part.

    A detection is placed at its bin's centre, so with τ in bins

        N·Z[i] = N − Σ_j Y[j]·K(i − j),  K(m) = the length of [m, m + 1] ∩ [½, ½ + τ].

    Its fit's interval includes τ's standard uncertainty, by default a tenth of τ. Bins that hang on
    τ or on the detector's model are flagged there, and so are bins with more counts than τ allows.
    """
    if not 0 <= deadtime_s <= 1:
        raise InputError(f"a deadtime of {deadtime_s:g} s is no detector's", "deadtime_s")
    if not 0 <= (deadtime_uncertainty_s or 0) <= 1:
        raise InputError(
            "the deadtime's uncertainty must lie between 0 and 1 s", "deadtime_uncertainty_s"
        )
    counter = Counter.stated(deadtime_s, deadtime_uncertainty_s)
    histogram = counted_histogram(counts, grid, shots, counter)
    check_possible(histogram)
    return histogram


def counted_histogram(counts: ArrayLike, grid: Grid, shots: int, counter: Counter) -> Histogram:
    """As `histogram_from_counts`, for any counter, and however many of its bins are impossible.

    The detector is taken to be live as the first bin begins. Where the first bins' own rate makes
    that doubtful, the bins that earlier photons would shadow are flagged.
    """
    if not 1 <= shots <= _MAX_TOTAL:
        raise InputError(f"the number of shots must lie between 1 and {_MAX_TOTAL:.0e}", "shots")
    if not 1e-15 <= grid.bin_s < math.inf:
        raise InputError(f"{grid.bin_s:g} s is no bin width", "bin_s")
    y = _whole_counts(counts, grid)
    deadtime = round(counter.deadtime_s / grid.bin_s, 9)
    found = counter.liveness(y / shots, shots, grid)
    impossible = np.zeros(grid.bins, np.bool_)
    if counter.table is None and deadtime > 0:
        bins, sums, most = _fullest(y, shots, deadtime)
        crowded = np.cumsum(np.pad(sums > most, (bins, bins - 1)))
        impossible = (y > 0) & ((crowded[bins:] > crowded[:-bins]) | (found.paper == 0))
    flags = _shadow_flags(y, shots, deadtime) | impossible * np.uint16(Quality.NON_PHYSICAL)
    paper, live = (np.where(impossible, 0, each * shots) for each in (found.paper, found.live))
    found.doubt[1, impossible] = np.inf
    return Histogram(
        grid,
        counter.deadtime_s,
        np.array([shots], dtype=np.int64),
        y[None],
        paper[None].astype(np.float32),
        flags,
        untagged=untagged(np.where(live > 0, y, 0.0), live, found.doubt),
    )


def check_possible(histogram: Histogram) -> None:
    """Refuse counts of which none is possible: then the shots or τ are wrong, and not a bin."""
    y, grid, shots = histogram.total_counts, histogram.grid, histogram.total_shots
    if not y.any() or not (histogram.flags[y > 0] & Quality.NON_PHYSICAL).all():
        return
    bins, sums, most = _fullest(y, shots, round(histogram.deadtime_s / grid.bin_s, 9))
    if (worst := int(sums.max())) > most:
        raise InputError(
            f"{worst:,} counts in the {show_time(bins * grid.bin_s)} from "
            f"{show_time(grid.start_s + int(sums.argmax()) * grid.bin_s)} are impossible: "
            f"{shots:,} shots with a deadtime of {show_time(histogram.deadtime_s)} give at most "
            f"{most:,}; check the shots, the deadtime and the bin width",
            "shots",
        )


def scaler_warnings(grid: Grid, deadtime_s: float) -> list[str]:
    """What a user should know about counts in bins under τ. Wider bins carry it in their doubt."""
    if deadtime_s < grid.bin_s:
        return []
    warnings = [
        "counts say nothing of the time before the first bin: the detector is assumed to be live "
        f"at {show_time(grid.start_s)}, so photons in the {show_time(deadtime_s)} before that "
        "would make the first bins read low"
    ]
    if grid.bin_s > _WIDEST_BIN * deadtime_s * (1 + 1e-9):
        warnings.append(
            f"bins of {show_time(grid.bin_s)} are not well under the deadtime of "
            f"{show_time(deadtime_s)}: the correction holds only where the flux changes little "
            "within a bin"
        )
    return warnings


def _whole_counts(counts: ArrayLike, grid: Grid) -> Ints:
    try:
        values = np.asarray(counts, dtype=np.float64)
    except (ValueError, TypeError, OverflowError):
        raise InputError("the counts must be a list of whole numbers", "counts") from None
    if not 1 <= grid.bins <= MAX_BINS:
        raise InputError(f"there are {grid.bins:,} bins: give 1 to {MAX_BINS:,}", "counts")
    if values.shape != (grid.bins,):
        raise InputError(f"there are {values.size:,} counts for {grid.bins:,} bins", "counts")
    bad = ~((values >= 0) & (values <= _MAX_TOTAL) & (values == np.floor(values)))
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"the bin at {show_time(grid.delay_s[first])} holds {values[first]:g}: counts must be "
            "raw detections, whole and not negative, with no averaging or background subtraction",
            "counts",
        )
    if values.sum() > _MAX_TOTAL:
        raise InputError(f"the counts add up to more than {_MAX_TOTAL:.0e}", "counts")
    return values.astype(np.int64)


def _fullest(counts: Ints, shots: int, deadtime: float) -> tuple[int, Ints, int]:
    """A run of k bins about τ long, each such run's counts, and their limit, N·⌈k/τ⌉."""
    bins = int(min(max(deadtime, 1.0), counts.size))
    before = np.concatenate([[0], np.cumsum(counts)])
    return bins, before[bins:] - before[:-bins], int(shots) * math.ceil(bins / deadtime)


def _shadow_flags(counts: Ints, shots: int, deadtime: float) -> Flags:
    """Flag what the first bins' rate would have shadowed, had it held before them too."""
    if deadtime < 1:  # Such bins are corrected as if it had.
        return np.zeros(counts.size, np.uint16)
    first = counts[: max(int(min(deadtime, counts.size)) // 16, 1)]
    total = float(first.sum())
    rate = max(total - 2 * math.sqrt(total), 0.0) / first.size / shots  # Less its noise
    overhang = np.maximum(deadtime - np.arange(counts.size), 0.0)
    dead = rate * (overhang**2 - np.maximum(overhang - 1, 0.0) ** 2) / 2
    return np.where(dead > _NOTABLE_SHADOW, Quality.SHADOWED, 0).astype(np.uint16)
