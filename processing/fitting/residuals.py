"""Do the counts scatter about the fit as shot noise would?

Y − λE has mean zero and variance λE under deadtime too, summed over any run of bins, because E
counts only the time in which a photon could have been seen.
"""

import math

import numpy as np

from processing.arrays import Bools, Floats
from processing.jit import kernel

_POOL_PHOTONS = 5.0
_MISFIT_SIGMAS = 5.0


def goodness_of_fit(counts: Floats, expected: Floats, degrees_of_freedom: float) -> float:
    """Pearson's χ² per degree of freedom, over runs of bins pooled to five expected photons.

    With few photons the pools shrink, down to one each. NaN if the fit leaves no freedom.
    """
    size = min(max(float(expected.sum()) / (8 * max(degrees_of_freedom, 1.0)), 1.0), _POOL_PHOTONS)
    chi_square, pools = pooled_chi_square(counts, expected, size)
    freedom = pools - degrees_of_freedom
    return chi_square / freedom if freedom >= 1 else math.nan


def misfit_bins(counts: Floats, expected: Floats) -> Bools:
    """The bins in any run whose counts lie five standard deviations from the fit.

    If such runs hold a quarter of the bins and of the photons, the basis is wrong for the
    profile, the rest agree only by luck, and every bin is returned.
    """
    misfit = _outlying_runs(counts, expected, _MISFIT_SIGMAS)
    if misfit.mean() > 0.25 and counts[misfit].sum() > 0.25 * counts.sum():
        misfit[:] = True
    return misfit


@kernel
def pooled_chi_square(counts: Floats, expected: Floats, size: float) -> tuple[float, int]:
    """Σ (Y − μ)²/μ over runs that each expect at least `size` photons, and how many there are."""
    remaining = 0.0
    for value in expected:
        remaining += value
    chi_square, pools, seen, due = 0.0, 0, 0.0, 0.0
    for i in range(len(counts)):
        seen += counts[i]
        due += expected[i]
        remaining -= expected[i]
        if due >= size and remaining >= size:
            chi_square += (seen - due) ** 2 / due
            pools, seen, due = pools + 1, 0.0, 0.0
    if due > 0:
        chi_square += (seen - due) ** 2 / due
        pools += 1
    return chi_square, pools


@kernel
def _outlying_runs(counts: Floats, expected: Floats, sigmas: float) -> Bools:
    """Try runs of 1, 2, 4... bins that overlap by half. A bin once marked drops out of the sums."""
    bins = len(counts)
    marked = np.zeros(bins, np.bool_)
    width = 1
    while width < 2 * bins:
        for start in range(0, bins, (width + 1) // 2):
            stop = start + width if start + width < bins else bins
            seen, due = 0.0, 0.0
            for i in range(start, stop):
                if not marked[i]:
                    seen += counts[i]
                    due += expected[i]
            # χ²/2 bounds half the deviance from above, and spares most of the logarithms.
            if 2 * (seen - due) ** 2 > sigmas**2 * due:
                due += 0.1  # A stray photon where the fit expects none is no evidence against it.
                deviance = 2 * (due - seen + seen * math.log(seen / due + 1e-300))
                if deviance > sigmas**2:
                    for i in range(start, stop):
                        marked[i] = True
        width *= 2
    return marked
