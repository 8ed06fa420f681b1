"""Z for a multichannel scaler, which gives Y and N but no time tags."""

import math

import numpy as np
from numpy.typing import ArrayLike

from processing.arrays import Flags, Ints
from processing.errors import InputError
from processing.histogram.grid import show_time
from processing.profiles import MAX_BINS, Grid, Histogram, Quality

_MAX_TOTAL = 2**53  # Of counts and of shots: float64 holds every sum exactly.
_WIDEST_BIN = 0.2  # In deadtimes
_NOTABLE_SHADOW = 0.01


def histogram_from_counts(
    counts: ArrayLike, grid: Grid, shots: int, deadtime_s: float
) -> Histogram:
    """Y and Z from the counts of `shots` shots, as one part.

    A detection is placed at its bin's centre, so with τ in bins

        N·Z[i] = N − Σ_j Y[j]·K(i − j),  K(m) = the length of [m, m + 1] ∩ [½, ½ + τ].

    The detector is taken to be live as the first bin begins. Where the first bins' own rate makes
    that doubtful, the bins that earlier photons would shadow are flagged.
    """
    if not 1 <= shots <= _MAX_TOTAL:
        raise InputError(f"the number of shots must lie between 1 and {_MAX_TOTAL:.0e}", "shots")
    if not 0 <= deadtime_s <= 1:
        raise InputError(f"a deadtime of {deadtime_s:g} s is no detector's", "deadtime_s")
    if not 1e-15 <= grid.bin_s < math.inf:
        raise InputError(f"{grid.bin_s:g} s is no bin width", "bin_s")
    y = _whole_counts(counts, grid)
    deadtime = round(deadtime_s / grid.bin_s, 9)
    before = np.concatenate([[0], np.cumsum(y)])  # Detections before each bin
    _check_possible(before, grid, shots, deadtime, deadtime_s)

    # Those that have begun by the middle of a bin, less those that have ended, on average over it
    whole, fraction = divmod(deadtime + 0.5, 1)
    padded = np.concatenate([np.zeros(int(min(whole, grid.bins)), dtype=np.int64), y])[: grid.bins]
    still_dead = before[:-1] - (np.cumsum(padded) - padded)
    dead = still_dead + 0.5 * y - (1 - fraction) * padded
    # Binning can bring two detections closer than τ, and their overlap counts twice above.
    live = np.clip(shots - dead, 0, shots).astype(np.float32)
    flags = _shadow_flags(y, shots, deadtime)
    return Histogram(
        grid, deadtime_s, np.array([shots], dtype=np.int64), y[None], live[None], flags
    )


def scaler_warnings(grid: Grid, deadtime_s: float) -> list[str]:
    """What a user should know about a profile that was made from counts alone."""
    if deadtime_s <= 0:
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


def _check_possible(
    before: Ints, grid: Grid, shots: int, deadtime: float, deadtime_s: float
) -> None:
    """A shot has at most ⌈k/τ⌉ detections in k bins: try one deadtime, two, four and so on."""
    if deadtime == 0:
        return
    length = max(deadtime, 1.0)
    while True:
        bins = int(min(length, grid.bins))
        sums, most = before[bins:] - before[:-bins], int(shots) * math.ceil(bins / deadtime)
        worst = int(sums.argmax())
        if int(sums[worst]) > most:
            raise InputError(
                f"{sums[worst]:,} counts in the {show_time(bins * grid.bin_s)} from "
                f"{show_time(grid.start_s + worst * grid.bin_s)} are impossible: {shots:,} shots "
                f"with a deadtime of {show_time(deadtime_s)} give at most {most:,}; check the "
                "shots, the deadtime and the bin width",
                "shots",
            )
        if bins == grid.bins:
            return
        length *= 2


def _shadow_flags(counts: Ints, shots: int, deadtime: float) -> Flags:
    """Flag what the first bins' rate would have shadowed, had it held before them too."""
    first = counts[: max(int(min(deadtime, counts.size)) // 16, 1)]
    total = float(first.sum())
    rate = max(total - 2 * math.sqrt(total), 0.0) / first.size / shots  # Less its noise
    overhang = np.maximum(deadtime - np.arange(counts.size), 0.0)
    dead = rate * (overhang**2 - np.maximum(overhang - 1, 0.0) ** 2) / 2
    return np.where(dead > _NOTABLE_SHADOW, Quality.SHADOWED, 0).astype(np.uint8)
