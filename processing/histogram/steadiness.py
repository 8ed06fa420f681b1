"""Finds the bins where light that changed within a profile has biased Y/E.

If the flux changes, the bright shots are the dead ones and get less than their share of the live
time. So a long profile is cut into slices k of nₖ shots, with Yₖ counts in Lₖ live shots. Per shot,
the mean flux is T = Σ nₖ·(Yₖ/Lₖ)/N, and the profile's own estimate is P = ΣY/ΣL. Under steady light
T − P has mean zero and the variance P·(Σ (nₖ/N)²/Lₖ − 1/ΣL).
"""

import numpy as np

from processing.arrays import Flags, Floats, Ints
from processing.jit import kernel, kernel_with
from processing.profiles import Quality

_UNSTEADY = Quality.UNSTEADY.value
_MAX_BIAS = 0.02
_SIGMAS = 5.0
_LEAST_LIVE = 20  # Shots in the mean slice. With fewer, Yₖ/Lₖ has a bias of its own.
_COUNTS, _LIVE, _FLUX, _NOISE = range(4)  # ΣY, ΣL, Σ nₖ·Yₖ/Lₖ and Σ nₖ²/Lₖ


def records_per_slice(bins: int) -> int:
    """Enough that a slice's pass over the bins costs little beside its records."""
    return 1 << max(16, (16 * bins).bit_length())


@kernel_with(_nrt=False)
def _add_slice(totals: Floats, shots: int, counts: Ints, live_shots: Floats) -> None:
    for i in range(totals.shape[1]):
        seen, live = counts[0, i] + counts[1, i], live_shots[0, i] + live_shots[1, i]
        weight = shots / max(live - totals[_LIVE, i], 1.0)
        totals[_FLUX, i] += weight * (seen - totals[_COUNTS, i])
        totals[_NOISE, i] += weight * shots
        totals[_COUNTS, i], totals[_LIVE, i] = seen, live


@kernel
def _flag_biased(totals: Floats, shots: int, slices: int, reach: int, flags: Flags) -> None:
    """Where T and P, summed over the bins within `reach`, differ by enough and beyond doubt."""
    bins, per_shot = len(flags), 1 / shots
    running = np.zeros((bins + 1, 3))  # Of T, T − P and its variance
    mean = bias = variance = 0.0
    for i in range(bins):
        live = totals[_LIVE, i]
        if live >= _LEAST_LIVE * slices:
            own, pooled = totals[_FLUX, i] * per_shot, totals[_COUNTS, i] / live
            mean, bias = mean + own, bias + own - pooled
            variance += pooled * (totals[_NOISE, i] * per_shot**2 - 1 / live)
        running[i + 1, 0], running[i + 1, 1], running[i + 1, 2] = mean, bias, variance
    for i in range(bins):
        low, high = max(i - reach, 0), min(i + reach + 1, bins)
        mean, bias = running[high, 0] - running[low, 0], running[high, 1] - running[low, 1]
        variance = running[high, 2] - running[low, 2]
        if abs(bias) > _MAX_BIAS * mean and bias * bias > _SIGMAS**2 * variance:
            flags[i] |= _UNSTEADY


class Steadiness:
    """The slices of one profile. `reach` is half a deadtime in bins: Z changes no faster."""

    def __init__(self, bins: int, reach: int) -> None:
        self.totals = np.zeros((4, bins))
        self.shots = self.slices = 0
        self._reach = reach

    def add(self, shots: int, counts: Ints, live_shots: Floats) -> None:
        """End a slice. The arguments are the profile's N, Y and N·Z so far, by part."""
        _add_slice(self.totals, shots - self.shots, counts, live_shots)
        self.shots, self.slices = shots, self.slices + 1

    def close(self, flags: Flags) -> None:
        """Add `UNSTEADY` to the flags of the biased bins, and start afresh."""
        _flag_biased(self.totals, self.shots, self.slices, self._reach, flags)
        self.totals[:], self.shots, self.slices = 0.0, 0, 0
