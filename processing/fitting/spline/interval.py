"""The pointwise 95 % interval, taken from splines with more knots than the estimate's.

Trimming drops whatever the data cannot prove, so the estimate's own variance misses both the choice
of knots and the detail that was smoothed away. A spline with four times the knots has little of
either fault, and an interval that is not much wider.
"""

from collections.abc import Sequence

import numpy as np

from processing.arrays import Floats, Ints
from processing.fitting.spline.basis import bin_variance, insert_knots
from processing.fitting.spline.curve import Curve, Sample, distinct
from processing.fitting.spline.newton import covariance
from processing.fitting.spline.tree import quarter

# Under 1.96, because a mean of splines varies less than one spline does, and because the caller
# stretches the interval to hold the estimate.
_SIGMAS = 1.9
_BORROW = 2.0  # A bin is never surer than if this many pieces had its own live time in each bin.


def interval(sample: Sample, curves: Sequence[Curve]) -> tuple[Floats, Floats, bool]:
    """Lower and upper bounds by bin, in the sample's units, and whether every fit converged."""
    log_flux, variance, per_width = np.zeros((3, len(sample.live)))
    converged = True
    for curve, copies in distinct(curves):
        knots = _refine(sample, curve.knots)
        solution = sample.solve(Curve(knots, insert_knots(curve.knots, curve.coefs, knots)))
        converged &= solution.converged
        widths = knots[1:] - knots[:-1]
        log_flux += copies * solution.log_flux
        variance += copies * bin_variance(knots, covariance(solution.factors))
        per_width += (copies / widths).repeat(widths)
    flux = np.exp(log_flux / len(curves))
    # In an empty or dead stretch the curvature says nothing useful, but the live time does.
    with np.errstate(divide="ignore", over="ignore"):
        per_photon = np.maximum(flux * variance, per_width / (_BORROW * sample.live)) / len(curves)
    return *_count_interval(flux, np.minimum(per_photon, 1e200)), converged


def empty_upper_hz(live_s: Floats) -> Floats:
    """The upper bound where no photon came at all: that of a quarter of the window."""
    with np.errstate(divide="ignore", over="ignore"):
        return 2.5 / (live_s * max(_BORROW * len(live_s) / 4, 1.0))


def _refine(sample: Sample, knots: Ints) -> Ints:
    """Quarter each piece, then halve any that holds more than its share of the photons.

    With N photons the share is N^(−1/5): a long bright piece may hide steps just under the noise.
    """
    knots = quarter(knots)
    most = max(sample.photons**0.8, 20.0)
    while True:
        left, right = knots[:-1], knots[1:]
        full = (sample.totals[0, right] - sample.totals[0, left] > most) & (right - left > 1)
        if not full.any():
            return knots
        knots = np.sort(np.concatenate((knots, (left[full] + right[full]) // 2)))


def _count_interval(flux: Floats, per_photon: Floats) -> tuple[Floats, Floats]:
    """Jeffreys's interval for a count of flux/per_photon, as a flux (Wilson and Hilferty's form).

    For many photons it is flux ± _SIGMAS·√(flux·per_photon); for none, 0 to 2.5·per_photon.
    """
    shape = flux / per_photon + 0.5
    centre, half = 1 - 1 / (9 * shape), _SIGMAS / (3 * np.sqrt(shape))
    low, high, scale = np.maximum(centre - half, 0.0), centre + half, shape * per_photon
    return low * low * low * scale, high * high * high * scale
