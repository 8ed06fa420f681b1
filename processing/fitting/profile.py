"""From a histogram to a fit: the noise model, the basis, then the checks that all bases share."""

import math

import numpy as np

from processing.arrays import Bools, Floats
from processing.background import measure_background
from processing.doubt import with_doubt
from processing.fitting.bins import fit_bins, poisson_interval_hz
from processing.fitting.chebyshev import fit_chebyshev
from processing.fitting.estimate import Estimate
from processing.fitting.guard import Guarded, guard
from processing.fitting.likelihood import discount_muller, loss, observe
from processing.fitting.residuals import goodness_of_fit, misfit_bins
from processing.fitting.spline import fit_spline
from processing.profiles import Basis, Fit, FitOptions, Histogram, Model, Quality

_DEFAULTS = FitOptions()
_LEAST_DOUBT, _MOST_DOUBT = 1e-5, 0.1  # Of the flux


def fit_profile(histogram: Histogram, options: FitOptions = _DEFAULTS) -> Fit:
    """Estimate the flux in each bin by minimising Σ (λE − Y ln λ).

    Deterministic, and defined for every valid histogram: what the data cannot tell is NaN and
    flagged. An unmeasured bin has a lower bound of zero, and no upper bound if it was never live.
    """
    observed = data = observe(histogram, options.model)
    if options.model == Model.MULLER and options.basis == Basis.BINS:
        data = discount_muller(observed, histogram)
    fitted = slice(None) if options.refit else slice(1)
    counts, live_s = data.counts[fitted].sum(axis=0), data.live_s[fitted].sum(axis=0)
    if counts.any() or options.basis == Basis.BINS:
        estimate = _estimate(data.counts, data.live_s, options)
    else:
        estimate = _darkness(live_s)

    saturated = _saturated(histogram)
    result = guard(estimate, counts, live_s, saturated)
    flux_hz, lower_hz, upper_hz = result.flux_hz, result.lower_hz, result.upper_hz
    flags = histogram.flags.copy()
    flags[saturated] |= Quality.SATURATED.value
    flags[result.unconstrained & ~data.non_physical] |= Quality.UNCONSTRAINED.value
    flags[data.non_physical] |= Quality.NON_PHYSICAL.value
    if not estimate.converged:
        flags |= Quality.NOT_CONVERGED.value

    goodness = math.nan  # One value per bin leaves no residuals.
    if options.basis != Basis.BINS:
        present = ~np.isnan(flux_hz)
        seen, expected = np.where(present, counts, 0.0), np.where(present, flux_hz * live_s, 0.0)
        goodness = goodness_of_fit(seen, expected, estimate.degrees_of_freedom)
        misfit = misfit_bins(seen, expected, estimate.degrees_of_freedom) & present
        if misfit.any():  # The basis's interval cannot hold here, so take in the bin's own.
            flags[misfit] |= Quality.MISFIT.value
            own_lower_hz, own_upper_hz = poisson_interval_hz(counts[misfit], live_s[misfit])
            lower_hz[misfit] = np.minimum(lower_hz[misfit], own_lower_hz)
            upper_hz[misfit] = np.maximum(upper_hz[misfit], own_upper_hz)

    if data.doubt_hz is not None:
        flags[_allow_for_bias(result, data.doubt_hz)] |= Quality.SATURATED.value

    background_hz = _background_hz(histogram, options.model)
    if background_hz is None:
        background_hz = _finite(estimate.background_hz) if live_s.any() else math.nan
    fit = Fit(
        flux_hz=flux_hz.astype(np.float32),
        lower_hz=lower_hz.astype(np.float32),
        upper_hz=upper_hz.astype(np.float32),
        flags=flags,
        background_hz=background_hz,
        complexity=int(estimate.complexity),
        loss=loss(estimate.flux_hz, observed.counts.sum(axis=0), observed.live_s.sum(axis=0)),
        validation_loss=_finite(estimate.validation_loss),
        goodness_of_fit=_finite(goodness),
    )
    return fit if options.model == Model.POISSON else with_doubt(fit, histogram.untagged)


def _estimate(counts: Floats, live_s: Floats, options: FitOptions) -> Estimate:
    if options.basis == Basis.BINS:
        return fit_bins(counts, live_s, options.refit)
    if options.basis == Basis.CHEBYSHEV:
        return fit_chebyshev(counts, live_s, options.refit, options.max_order)
    return fit_spline(counts, live_s, options.refit)


def _allow_for_bias(result: Guarded, doubt_hz: Floats) -> Bools:
    """Widen the interval in quadrature, in place. Returns the bins in too much doubt."""
    flux, (down, up) = result.flux_hz, doubt_hz
    some = np.flatnonzero(up > _LEAST_DOUBT * flux)
    at = flux[some]
    result.lower_hz[some] = np.maximum(at - np.hypot(at - result.lower_hz[some], down[some]), 0)
    result.upper_hz[some] = at + np.hypot(result.upper_hz[some] - at, up[some])
    return np.asarray(up > _MOST_DOUBT * flux)


def _background_hz(histogram: Histogram, model: Model) -> float | None:
    """As measured over the whole period. The Poisson model's is the rate that it counts."""
    if (found := measure_background(histogram.background)) is None:
        return None
    return found.hz / (1 + found.hz * histogram.deadtime_s) if model == Model.POISSON else found.hz


def _darkness(live_s: Floats) -> Estimate:
    """No photons: zero flux, with the bound for a feature a twelfth of the window wide."""
    zeros = np.zeros(len(live_s))
    with np.errstate(divide="ignore"):
        upper_hz = -math.log(0.025) / (live_s * max(len(live_s) / 12, 1.0))
    return Estimate(zeros, zeros, upper_hz, 0.0, 0, math.nan, 1.0, converged=True)


def _saturated(histogram: Histogram) -> Bools:
    """Live in under 1 % of the shots, or in under five shots that are under a tenth of all."""
    saturated = histogram.active_fraction < max(0.01, 5 / max(histogram.total_shots, 50))
    if histogram.untagged is not None and histogram.untagged.merged is not None:
        saturated &= histogram.untagged.merged.second_share < 1
    return saturated


def _finite(value: float) -> float:
    return float(value) if math.isfinite(value) else math.nan
