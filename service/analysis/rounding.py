"""Dropping the digits of a fit that lie far below its noise, which are most of what is stored."""

import math
from dataclasses import replace

import numpy as np

from processing.arrays import Floats32
from processing.profiles import Fit, Merged

_LEAST_BINS = 2000  # A shorter profile is small as it is.
_STEPS = 20  # Across the narrowest interval, which makes a step a fifth of a standard deviation
_LEAST_BITS, _ALL_BITS = 8, 23  # Of the mantissa


def rounded(fit: Fit) -> Fit:
    """To the nearest, so that averages stay unbiased. It adds under 0.2 % to any bin's noise."""
    if fit.flux_hz.size < _LEAST_BINS:
        return fit
    with np.errstate(all="ignore"):
        widths = (fit.upper_hz - fit.lower_hz) / np.abs(fit.flux_hz)
    narrowest = float(widths.min(where=widths > 0, initial=1.0))
    bits = max(math.ceil(math.log2(_STEPS / narrowest)), _LEAST_BITS)
    if bits >= _ALL_BITS:
        return fit
    flux, lower, upper = (_keep(each, bits) for each in (fit.flux_hz, fit.lower_hz, fit.upper_hz))
    merged = fit.merged and Merged(*(_keep(each, bits) for each in vars(fit.merged).values()))
    return replace(fit, flux_hz=flux, lower_hz=lower, upper_hz=upper, merged=merged)


def _keep(values: Floats32, bits: int) -> Floats32:
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(np.ldexp(mantissa, bits + 1)), exponent - bits - 1), "f4")
