"""The last check on every estimate: which bins the data support, and no wild numbers."""

from dataclasses import dataclass

import numpy as np

from processing.arrays import Bools, Floats
from processing.fitting.estimate import Estimate
from processing.fitting.runs import run_sums

_OVERSHOOT = 2.5  # A loose flux may be this many times the established flux,
_VAGUENESS = 3.0  # and (√upper − √lower)² this many times.
_LEAP = 5.0  # A basis that goes further above the counts' own bound rests on too few photons.
_SURE_SIGMAS = 3.5
_LARGEST_HZ = 1e30  # Well inside single precision


@dataclass(frozen=True, eq=False)
class Guarded:
    """0 ≤ lower ≤ flux ≤ upper, each finite or NaN."""

    flux_hz: Floats
    lower_hz: Floats
    upper_hz: Floats
    unconstrained: Bools


def guard(estimate: Estimate, counts: Floats, live_s: Floats, saturated: Bools) -> Guarded:
    """Judge each bin against the highest flux that the data establish anywhere in the profile.

    A bin is constrained if its interval is tight against its own flux, or narrow against that
    established flux: a weak bin that is known to be weak is a good measurement.
    """
    usable = (live_s > 0) & (estimate.flux_hz >= 0) & (estimate.flux_hz < _LARGEST_HZ)
    flux = np.where(usable, estimate.flux_hz, np.nan)
    with np.errstate(all="ignore"):
        # What the bin's own counts rule out, whatever the basis makes of its neighbours
        ceiling = (np.sqrt(counts + 1) + _SURE_SIGMAS / 2) ** 2 / live_s
    ceiling[~(ceiling < _LARGEST_HZ)] = np.nan
    lower = np.minimum(np.fmax(estimate.lower_hz, 0.0), flux)
    upper = np.maximum(np.fmin(estimate.upper_hz, ceiling), flux)

    established = _established_flux(counts, live_s)
    tight = (lower >= flux / 2) & (upper <= flux * 2) & (flux > 0) & ~saturated
    tight &= flux <= _LEAP * established
    established = max(established, float(lower.max(where=tight, initial=0.0)))
    overshoots = flux > _OVERSHOOT * established
    narrow = (np.sqrt(upper) - np.sqrt(lower)) ** 2 < _VAGUENESS * established
    unconstrained = ~(tight | (narrow & ~overshoots))

    # A high flux with next to no live time and no photon behind it is the basis running away.
    missing = ~usable | ~(upper < _LARGEST_HZ) | (saturated & overshoots & (counts == 0))
    flux[missing], lower[missing], upper[missing] = np.nan, 0.0, ceiling[missing]
    return Guarded(flux, lower, upper, unconstrained | missing)


def _established_flux(counts: Floats, live_s: Floats) -> float:
    """A lower bound on the true peak that needs no basis: the best such bound on any ΣY/ΣE."""
    _, _, seen, time_s = run_sums(counts, live_s)
    least = np.maximum(np.sqrt(seen) - _SURE_SIGMAS / 2, 0.0) ** 2
    return float((least[least > 0] / time_s[least > 0]).max(initial=0.0))
