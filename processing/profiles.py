"""The values that pass from histogramming to fitting and on: a grid, its histograms, their fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntFlag, StrEnum

import numpy as np

from processing.arrays import Flags, Floats, Floats32, Ints
from processing.errors import InputError
from processing.weighted import Weighted

METRES_PER_SECOND_OF_DELAY = 299_792_458.0 / 2
MAX_BINS = 200_000
Z_95 = 1.959964  # Standard deviations from the middle of a 95 % interval to either end


class Quality(IntFlag):
    """Why a bin's flux should not be taken at face value. No bit set means good."""

    SATURATED = 1  # The detector was almost never live here.
    UNCONSTRAINED = 2  # The data say too little to fix the flux.
    NON_PHYSICAL = 4  # More counts than the deadtime allows, such as Rτ ≥ 1 for Müller.
    DATA_LOST = 8  # The source lost events during this profile.
    NOT_CONVERGED = 16
    SHADOWED = 32  # Photons that were not recorded may have blinded the detector.
    MISFIT = 64  # The basis does not follow the counts here.
    UNSTEADY = 128  # The light changed within the profile, by enough to bias the flux.
    DEADTIME_SENSITIVE = 256  # Counts without tags: the value hangs on τ or the detector's model.
    DETECTOR_MISFIT = 512  # The time tags show a detector that does not behave as the model says.


class Model(StrEnum):
    DEADTIME = "deadtime"
    POISSON = "poisson"
    MULLER = "muller"


class Basis(StrEnum):
    SPLINE = "spline"
    CHEBYSHEV = "chebyshev"
    BINS = "bins"


@dataclass(frozen=True)
class Grid:
    """Equal bins of delay after the laser shot; `start_s` is the first bin's leading edge."""

    start_s: float
    bin_s: float
    bins: int

    @property
    def window_s(self) -> tuple[float, float]:
        return self.start_s, self.start_s + self.bins * self.bin_s

    @property
    def delay_s(self) -> Floats:
        """Bin centres."""
        return self.start_s + (np.arange(self.bins, dtype=np.float64) + 0.5) * self.bin_s

    @property
    def range_m(self) -> Floats:
        """Bin centres as ranges, ct/2."""
        return self.delay_s * METRES_PER_SECOND_OF_DELAY


@dataclass(frozen=True, eq=False)
class Histogram:
    """The paper's Y and Z for one stretch of shots.

    The leading axis is the part: even and odd shots, or a single part where no tags exist.
    """

    grid: Grid
    deadtime_s: float
    shots: Ints  # N, (parts,)
    counts: Ints  # Y, (parts, bins)
    live_shots: Floats32  # N·Z, (parts, bins). Single precision halves what is stored.
    flags: Flags  # The `Quality` bits known before any fit, (bins,)
    close_pairs: int = 0  # Detections less than τ after the one before
    holdoff_s: float | None = None  # What `weighted` leaves out after each detection
    weighted: Weighted | None = None  # Without it, a fit uses Y and Z.
    background: "Histogram | None" = None  # The whole period in coarse bins
    second: "Histogram | None" = None  # Another counter's view of the same shots, on this grid
    zenith_deg: float | None = None  # Of a lidar that scans
    azimuth_deg: float | None = None
    untagged: "Untagged | None" = None

    def __post_init__(self) -> None:
        _widen_flags(self)

    @property
    def live_s(self) -> Floats:
        """E = N·Z·Δt, (parts, bins)."""
        return self.live_shots.astype(np.float64) * self.grid.bin_s

    @property
    def total_shots(self) -> int:
        return int(self.shots.sum())

    @property
    def total_counts(self) -> Ints:
        """Y over all shots, (bins,)."""
        return np.asarray(self.counts.sum(axis=0), dtype=np.int64)

    @property
    def active_fraction(self) -> Floats:
        """Z over all shots, (bins,). Its mean is the paper's AF."""
        live = self.live_shots.sum(axis=0, dtype=np.float64) / max(self.total_shots, 1)
        return np.asarray(np.minimum(live, 1.0), dtype=np.float64)


def sum_histograms(histograms: Iterable[Histogram]) -> Histogram:
    """The Y and Z of stretches on one grid, as one. Live time is added in double precision."""
    remaining = iter(histograms)
    if (total := next(remaining, None)) is None:
        raise InputError("the file holds no shot")
    live_shots = total.live_shots.astype(np.float64)
    total = replace(total, weighted=None, background=None, second=None, holdoff_s=None)
    for each in remaining:
        live_shots += each.live_shots
        total = replace(
            total,
            shots=total.shots + each.shots,
            counts=total.counts + each.counts,
            flags=total.flags | each.flags,
            close_pairs=total.close_pairs + each.close_pairs,
        )
    return replace(total, live_shots=live_shots.astype(np.float32))


@dataclass(frozen=True)
class FitOptions:
    """`refit=False` keeps the paper's estimate from the even shots alone."""

    model: Model = Model.DEADTIME
    basis: Basis = Basis.SPLINE
    refit: bool = True
    max_order: int = 12  # Of the Chebyshev series


@dataclass(frozen=True, eq=False)
class Merged:
    """What each of two channels says alone, in the first one's scale. NaN where it cannot."""

    first_hz: Floats32
    second_hz: Floats32
    second_share: Floats32  # How much of the merged flux rests on the second: 0 to 1


@dataclass(frozen=True, eq=False)
class Untagged:
    """What the deadtime model fits where there are no time tags, and how far it can be trusted."""

    counts: Floats32  # Y′, as many counts as have the flux's variance, (bins,)
    live_shots: Floats32  # E′/Δt, such that Y′/E′ is the flux, (bins,)
    doubt: Floats32  # The shares by which the flux could be lower and higher, at 95 %, (2, bins)
    merged: Merged | None = None  # With an analog twin


@dataclass(frozen=True, eq=False)
class Fit:
    """A flux estimate by bin, background included, with its pointwise 95 % interval.

    NaN marks a missing value, in the arrays and the scalars alike.
    """

    flux_hz: Floats32
    lower_hz: Floats32
    upper_hz: Floats32
    flags: Flags  # `Quality` bits, the histogram's included
    background_hz: float
    complexity: int  # Chebyshev order, spline coefficients, or bins
    loss: float  # Σ (λE − Y ln λ) over all shots
    validation_loss: float  # The same on odd shots, for the fit to even shots
    goodness_of_fit: float  # About 1 where the residuals are shot noise
    merged: Merged | None = None

    def __post_init__(self) -> None:
        _widen_flags(self)


def _widen_flags(value: Histogram | Fit) -> None:
    """Callers may give flags as bytes, in which a further bit would be lost."""
    object.__setattr__(value, "flags", np.asarray(value.flags, np.uint16))
