"""The pointwise 95 % interval, taken from splines with more knots than the estimate's.

Trimming drops whatever the data cannot prove, so the estimate's own variance misses both the choice
of knots and the detail that was smoothed away. A spline with at least four times the knots has
little of either fault. The constants here were set by measuring coverage.
"""

from collections.abc import Sequence

import numpy as np

from processing.arrays import Floats, Ints
from processing.fitting.spline.basis import bin_variance, insert_knots
from processing.fitting.spline.curve import Curve, Sample, distinct
from processing.fitting.spline.newton import covariance
from processing.fitting.spline.tree import quarter
from processing.jit import kernel

# Under 1.96, because a mean of splines varies less than one spline does, and because the caller
# stretches the interval to hold the estimate.
_SIGMAS = 1.9
_BORROW = 2.0  # A bin is never surer than this many pieces would be with its live time throughout.
_NO_BOUND = 1e200  # For a bin that was never live; finite, so that the arithmetic stays quiet.


def interval(sample: Sample, curves: Sequence[Curve]) -> tuple[Floats, Floats, bool]:
    """Lower and upper bounds by bin, in the sample's units, and whether every fit converged."""
    log_flux, variance, per_width = np.zeros((3, len(sample.live)))
    converged = True
    for curve, copies in distinct(curves):
        knots = _refine(sample.totals[0], curve.knots)
        solution = sample.solve(Curve(knots, insert_knots(curve.knots, curve.coefs, knots)))
        converged &= solution.converged
        share, widths = copies / len(curves), knots[1:] - knots[:-1]
        log_flux += share * solution.log_flux
        variance += share * bin_variance(knots, covariance(solution.factors))
        per_width += (share / widths).repeat(widths)
    flux = np.exp(log_flux)
    # In an empty or dead stretch the curvature says nothing useful, but the live time does.
    per_photon = np.maximum(flux * variance, _one_photon(sample.live / per_width))
    return *count_interval(flux, per_photon), converged


def empty_upper_hz(live_s: Floats) -> Floats:
    """The upper bound where no photon came at all, with the window as four pieces."""
    return count_interval(np.zeros(len(live_s)), _one_photon(live_s * max(len(live_s) / 4, 0.5)))[1]


def count_interval(flux: Floats, per_photon: Floats) -> tuple[Floats, Floats]:
    """The Poisson interval for a count of n = flux/per_photon, as a flux.

    The bounds are gamma quantiles of shapes n + ¼ and n + ¾, halfway from Jeffreys's interval to
    the exact one, in Wilson and Hilferty's form. With no photons that is 0 to about 3·per_photon.
    """
    count = flux / per_photon

    def quantile(shape: Floats, sigmas: float) -> Floats:
        root = np.maximum(1 - 1 / (9 * shape) + sigmas / (3 * np.sqrt(shape)), 0.0)
        return np.asarray(root * root * root * shape * per_photon)

    return quantile(count + 0.25, -_SIGMAS), quantile(count + 0.75, _SIGMAS)


def _one_photon(piece_live: Floats) -> Floats:
    """The least flux that one photon can stand for, given the live time of a piece."""
    return 1 / np.maximum(_BORROW * piece_live, 1 / _NO_BOUND)


@kernel
def _refine(photons: Floats, knots: Ints) -> Ints:
    """Quarter each piece, then halve those that hold more than 0.4·N^0.85 of the N photons.

    `photons` is their running sum. A long, bright piece may hide steps just under the noise.
    """
    knots, most = quarter(knots), max(0.4 * photons[-1] ** 0.85, 30.0)
    finer, found = np.zeros(len(photons), np.int64), 1
    for j in range(1, len(knots)):
        ends = [knots[j]]
        while ends:
            left, right = finer[found - 1], ends[-1]
            if photons[right] - photons[left] > most and right - left > 1:
                ends.append((left + right) // 2)
            else:
                finer[found] = ends.pop()
                found += 1
    return finer[:found]
