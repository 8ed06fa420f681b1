"""Back to whole counts from an MPL's counts per microsecond."""

import numpy as np
from numpy.typing import ArrayLike

from drivers.lidar.accumulation import Trace
from processing.arrays import Floats
from processing.errors import InputError

_ROUNDING = 4e-7  # Of values that were worked out in single precision


def trace_from_rates(rates_mhz: ArrayLike, bin_s: float, shots: int, channels: int) -> Trace:
    """The counts, and the shots that make them whole. Missing values give a trace of no shots.

    The laser's `shots` are not the channel's: one detector serves both polarisations in turn, and
    some units drop shots as they switch.
    """
    with np.errstate(invalid="ignore"):  # Damaged bytes can spell a signalling NaN.
        per_shot = np.asarray(rates_mhz, np.float64) * (bin_s * 1e6)
    if not ((per_shot >= 0) & (per_shot < 1e6)).all():
        return Trace(0, np.zeros(per_shot.size, np.int64))
    own = shots // channels
    if not _whole(per_shot * own):
        own = _shots_from_steps(np.unique(per_shot))
        if not (0 < own <= shots and _whole(per_shot * own)):
            raise InputError(
                "the MPL file is damaged or processed: its values are not whole counts for any "
                "number of shots, and the fit needs raw counts"
            )
    return Trace(own, np.rint(per_shot * own).astype(np.int64))


def _whole(counts: Floats) -> bool:
    return bool((np.abs(counts - np.rint(counts)) <= 0.01 + _ROUNDING * counts).all())


def _shots_from_steps(values: Floats) -> int:
    """The smallest step between distinct values is one count. Ever longer spans refine it."""
    steps = np.diff(values, prepend=0.0)
    step = steps[steps > 0].min()
    short = steps[steps < 20.5 * step]
    step = short.sum() / np.rint(short / step).sum()
    spans = np.sort(np.concatenate([values - values[0], values]))
    for most in 4.0 ** np.arange(3, 16):
        if (within := spans[(spans > step / 2) & (spans < most * step)]).size:
            step = within[-1] / np.rint(within[-1] / step)
    return int(min(np.rint(1 / step), 2**62))
