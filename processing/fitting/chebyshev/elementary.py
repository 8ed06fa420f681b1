"""exp and ln as plain arithmetic, which the compiler can vectorise where libm's calls it cannot.

Both are good to three units in the last place.
"""

import math

import numpy as np

from processing.jit import kernel_with

_LN2_HIGH = 0.693145751953125  # So short that its multiples are exact
_LN2_LOW = 1.4286068203094173e-06
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(21, 0, -2))
_MANTISSA_BITS = 52
_ONE, _ROOT_HALF = np.array([1.0, math.sqrt(0.5)]).view(np.int64).tolist()


@kernel_with(inline="always")
def exp(x: float) -> float:
    """2ⁿ·eʳ with |r| ≤ ½ ln 2, for x from −700 to 700."""
    n = np.rint(x * (1 / math.log(2)))
    r, series = x - n * _LN2_HIGH - n * _LN2_LOW, 0.0
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    return float(series * np.int64(_ONE + (np.int64(n) << _MANTISSA_BITS)).view(np.float64))


@kernel_with(inline="always")
def log(x: float) -> float:
    """n·ln 2 + 2·atanh((m − 1)/(m + 1)) with m from √½ to √2, for a positive normal number."""
    bits = np.float64(x).view(np.int64)
    n = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    m = np.int64(bits - (n << _MANTISSA_BITS)).view(np.float64)
    s, series = (m - 1) / (m + 1), 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (s * s) + coefficient
    return float(n * math.log(2) + s * series)
