"""Do the counts scatter about the fit as shot noise would?

Y − λE has mean zero and variance λE under deadtime too, summed over any run of bins, because E
counts only the time in which a photon could have been seen.
"""

import math

import numpy as np

from processing.arrays import Bools, Floats, Ints
from processing.fitting.runs import outlying_bins
from processing.jit import kernel

_POOL_PHOTONS = 5.0
_MISFIT_SIGMAS = 5.0


def goodness_of_fit(counts: Floats, expected: Floats, degrees_of_freedom: float) -> float:
    """Pearson's χ² per degree of freedom, over runs of bins pooled to five expected photons.

    With few photons the pools shrink, down to one each. With many bins they widen, or the noise
    of thousands of pools would hide a broad error. NaN if the fit leaves no freedom.
    """
    size = min(max(float(expected.sum()) / (8 * max(degrees_of_freedom, 1.0)), 1.0), _POOL_PHOTONS)
    chi_square, pools = pooled_chi_square(counts, expected, size, _enough_pools(degrees_of_freedom))
    freedom = pools - degrees_of_freedom
    return chi_square / freedom if freedom >= 1 else math.nan


def misfit_bins(counts: Floats, expected: Floats, degrees_of_freedom: float) -> Bools:
    """The bins in any run whose counts lie five standard deviations from the fit.

    Every bin is returned if such runs hold a tenth of both bins and photons, or if the other
    bins scatter twice as much as shot noise: the basis is then wrong for the whole profile.
    """
    misfit = outlying_bins(counts, expected, _far_from_due)
    widespread = misfit.mean() > 0.1 and counts[misfit].sum() > 0.1 * counts.sum()
    chi_square, pools = pooled_chi_square(
        counts[~misfit],
        expected[~misfit],
        _POOL_PHOTONS,
        _enough_pools(degrees_of_freedom),
    )
    # The constant allows for the long tail that χ² has with only a few small pools.
    noise = pools + _MISFIT_SIGMAS * math.sqrt(2 * pools) + 20
    if widespread or chi_square > max(2 * pools, noise):
        misfit[:] = True
    return misfit


def _enough_pools(degrees_of_freedom: float) -> float:
    return max(400.0, 32 * degrees_of_freedom)


@kernel
def pooled_chi_square(
    counts: Floats, expected: Floats, size: float, enough: float
) -> tuple[float, int]:
    """Σ (Y − μ)²/μ over runs of bins, and the number of runs.

    A run expects at least `size` photons, and holds 1/`enough` of the photons or of the bins.
    """
    remaining = 0.0
    for value in expected:
        remaining += value
    plenty, wide = remaining / enough, len(counts) // enough
    chi_square, pools, seen, due, start = 0.0, 0, 0.0, 0.0, 0
    for i in range(len(counts)):
        seen += counts[i]
        due += expected[i]
        remaining -= expected[i]
        if due >= size and remaining >= size and (due >= plenty or i + 1 - start >= wide):
            chi_square += (seen - due) ** 2 / due
            pools, seen, due, start = pools + 1, 0.0, 0.0, i + 1
    if due > 0:
        chi_square += (seen - due) ** 2 / due
        pools += 1
    return chi_square, pools


def _far_from_due(seen: Floats, due: Floats) -> Ints:
    due = due + 0.1  # A stray photon where the fit expects none is no evidence against it.
    # The deviance is at most 2χ², which spares nearly all the logarithms.
    runs = np.flatnonzero(2 * (seen - due) ** 2 > _MISFIT_SIGMAS**2 * due)
    seen, due = seen[runs], due[runs]
    return runs[2 * (due - seen + seen * np.log(seen / due + 1e-300)) > _MISFIT_SIGMAS**2]
