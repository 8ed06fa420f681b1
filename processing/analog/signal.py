"""An analog signal, the bins of it that can be trusted, and its lag behind the counts."""

import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Bools, Floats, Ints

_CLIPS = 0.8  # Of full scale: single shots clip well before their mean does.
_RECOVERY_BINS = 2
_RINGS_FOR_S, _RINGS_FOR_BINS = 2e-6, 40  # At most, whichever is longer
_RIPPLE = 0.02
_PARABOLA = np.array([-36, 9, 44, 69, 84, 89, 84, 69, 44, 9, -36]) / 429  # Savitzky and Golay's
_LONGEST_LAG = 40
_SURE_SIGMAS = 5.0
_DROWNED_COUNTS = 10.0  # In a bin. With fewer, the analog's noise is mostly its electronics'.


@dataclass(frozen=True, eq=False)
class Analog:
    """By bin, averaged over the shots."""

    mv: Floats
    usable: Bools
    clipped: Bools
    noise_mv: float  # Of one bin where the signal is least, as it averages out over several

    @classmethod
    def from_sums(
        cls, sums: Ints, shots: int, levels: int, full_scale_v: float, bin_s: float
    ) -> "Analog":
        share = sums / (max(shots, 1) * levels)
        clipped = share > _CLIPS
        near = widened(clipped, _RECOVERY_BINS)
        usable = ~near & (sums > 0)
        usable[: _ringing_bins(share, bin_s)] = False
        mv = share * full_scale_v * 1e3
        return cls(mv, usable, clipped, _noise(mv))

    def shifted(self, lag_bins: float, bins: int) -> "Analog":
        """On the counter's `bins`, by linear interpolation."""
        own, wanted = np.arange(self.mv.size), np.arange(bins) + lag_bins
        usable = np.interp(wanted, own, self.usable, left=0, right=0) == 1
        clipped = np.interp(wanted, own, self.clipped, left=0, right=0) > 0
        return Analog(np.interp(wanted, own, self.mv), usable, clipped, self.noise_mv)


def running_mean(values: Floats, reach: int) -> Floats:
    """Over `reach` bins to either side."""
    width = 2 * reach + 1
    return np.convolve(np.pad(values, reach, mode="edge"), np.full(width, 1 / width), "valid")


def widened(marked: Bools, reach: int) -> Bools:
    return running_mean(marked.astype(np.float64), reach) > 0


def shared_noise(analog: Analog, counts: Ints) -> tuple[Ints, Floats]:
    """Lags in bins, and the high-passed signals' correlation at each, in standard deviations.

    The two signals of one detector share their shot noise, so it peaks at the analog's lag.
    """
    bins = min(counts.size, analog.mv.size)
    y = counts[:bins].astype(np.float64)
    mean, usable = running_mean(y, 15), ~widened(~analog.usable[:bins], 4)
    ours = _whitened(y) * np.sqrt(mean / (mean + _DROWNED_COUNTS))
    theirs = np.pad(_whitened(analog.mv[:bins], usable), _LONGEST_LAG)
    scale = np.sqrt(np.maximum(np.correlate(np.pad(usable, _LONGEST_LAG), ours**2), 1.0))
    return np.arange(-_LONGEST_LAG, _LONGEST_LAG + 1), np.correlate(theirs, ours) / scale


def find_lag_bins(lags: Ints, sigmas: Floats) -> float | None:
    """The top of a parabola through the correlation's peak, if there is one beyond doubt."""
    peak = int(sigmas.argmax())
    if sigmas[peak] < _SURE_SIGMAS or not 0 < peak < lags.size - 1:
        return None
    before, top, after = sigmas[peak - 1 : peak + 2]
    return float(lags[peak] + (before - after) / (before - 2 * top + after) / 2)


def _whitened(values: Floats, used: Bools | bool = True) -> Floats:
    rest = np.where(used, values - running_mean(values, 4), 0.0)
    spread = np.sqrt(running_mean(rest**2, 15))
    return np.asarray(rest / np.maximum(spread, 1e-9 * max(values.max(), 1e-9)))


def _ringing_bins(values: Floats, bin_s: float) -> int:
    """The laser sets the first bins ringing: up to the last that strays from a parabola."""
    most, reach = max(math.ceil(_RINGS_FOR_S / bin_s), _RINGS_FOR_BINS), _PARABOLA.size // 2
    if values.size < 2 * most:
        return most
    early = values[: 3 * most]
    smooth = np.convolve(np.pad(early, reach, mode="edge"), _PARABOLA, "valid")
    stray, level = np.abs(early - smooth), np.abs(smooth - np.median(values[-most:]))
    rings = stray[:most] > np.maximum(_RIPPLE * level[:most], 6 * np.median(stray[most:]))
    return int(np.flatnonzero(rings).max(initial=-2)) + 2


def _noise(mv: Floats, block: int = 4) -> float:
    """Neighbouring bins share noise, so it is measured between blocks, in the last quarter."""
    far = mv[mv.size - mv.size // (4 * block) * block :]
    steps = np.diff(far.reshape(-1, block).mean(axis=1))
    return 1.4826 * float(np.median(np.abs(steps))) * math.sqrt(block / 2) if steps.size else 0.0
