import math

import numpy as np

from processing.fitting.chebyshev.elementary import exp, log


def worst_ulps(ours, plain, values):
    return max(abs(ours(x) - plain(x)) / math.ulp(plain(x)) for x in values)


def test_exp_equals_the_librarys():
    rng = np.random.default_rng(0)
    halfway = (np.arange(-100, 100) + 0.5) * math.log(2)
    values = [*rng.uniform(-700, 700, 5000), *rng.normal(0, 1, 5000), *halfway, 0.0, 1e-300]
    assert worst_ulps(exp, math.exp, values) <= 2


def test_log_equals_the_librarys():
    rng = np.random.default_rng(0)
    edges = [2.0 ** (k / 2) * nudge for k in range(-40, 40) for nudge in (1 - 2e-16, 1, 1 + 3e-16)]
    values = [*np.exp(rng.uniform(-700, 700, 5000)), *rng.uniform(0.5, 2, 5000), *edges]
    assert worst_ulps(log, math.log, values) <= 3
