"""The best fit at every order, each started from the one before."""

import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Floats
from processing.fitting.chebyshev.newton import MAX_STEPS, minimise
from processing.fitting.residuals import pooled_chi_square


@dataclass(frozen=True, eq=False)
class Series:
    """One order's fit, in units of the mean flux."""

    parameters: Floats  # c₀ … c_J, b
    signal: Floats  # exp(Σ cⱼTⱼ) by bin
    loss: float
    converged: bool

    @property
    def flux(self) -> Floats:
        return self.signal + float(self.parameters[-1])


def chebyshev_table(bins: int, order: int) -> Floats:
    """T₀ … T_2J at the bin centres, with the window mapped to [−1, 1]. At least T₀ and T₁."""
    table = np.ones((max(2 * order + 1, 2), bins))
    table[1] = (2 * np.arange(bins) + 1) / bins - 1
    twice_x = 2 * table[1]
    for j in range(2, len(table)):
        table[j] = twice_x * table[j - 1] - table[j - 2]
    return table


def fit_orders(table: Floats, y: Floats, e: Floats, max_order: int) -> list[Series]:
    """Fit orders 0 … `max_order` to counts that hold at least one photon.

    The loss has local minima: once exp(series) has sunk under the background somewhere, no
    gradient can raise it there. So an order that leaves more than shot noise is also started
    from the convex fit without background, and order 2 from the most significant peak.
    """
    mean = float(y.sum() / e.sum())
    fits = [_solve(table, y, e, np.array([math.log(mean), 0.0]), free_background=False)]
    convex = fits[0]
    for order in range(1, max_order + 1):
        best = _solve(table, y, e, _raised(fits[-1], order))
        if order == 2:
            best = min(best, _solve(table, y, e, _peak_start(y, e)), key=_loss)
        if order >= 2 and _leaves_structure(best, y, e):
            convex = _solve(table, y, e, _raised(convex, order), free_background=False)
            best = min(best, _solve(table, y, e, convex.parameters.copy()), key=_loss)
        fits.append(best)
    return fits


def _loss(series: Series) -> float:
    return series.loss


def _solve(
    table: Floats, y: Floats, e: Floats, start: Floats, free_background: bool = True
) -> Series:
    signal = np.empty(len(y))
    loss, steps = minimise(table, y, e, start, signal, free_background)
    return Series(start, signal, loss, steps < MAX_STEPS)


def _raised(series: Series, order: int) -> Floats:
    """The same curve as a series of a higher order."""
    parameters = np.zeros(order + 2)
    parameters[: len(series.parameters) - 1] = series.parameters[:-1]
    parameters[-1] = series.parameters[-1]
    return parameters


def _leaves_structure(series: Series, y: Floats, e: Floats) -> bool:
    expected = series.flux * e
    chi_square, pools = pooled_chi_square(y, expected, max(float(expected.sum()) / 200, 3.0))
    return chi_square > pools + 2 * math.sqrt(2 * pools)


def _peak_start(y: Floats, e: Floats) -> Floats:
    """Order 2 as a Gaussian on the run of bins that stands out most from the mean."""
    bins = len(y)
    photons, time = np.append(0.0, y.cumsum()), np.append(0.0, e.cumsum())
    widths = 2 ** np.arange(max(bins.bit_length() - 1, 1))
    starts = [np.arange(0, bins - width + 1, (width + 3) // 4) for width in widths.tolist()]
    first = np.concatenate(starts)
    width = np.repeat(widths, [len(each) for each in starts])
    seen, live = photons[first + width] - photons[first], time[first + width] - time[first]
    mean = photons[-1] / time[-1]
    best = int(np.argmax(np.sqrt(seen) - np.sqrt(live * mean)))

    inside = max(seen[best], 1.0) / max(live[best], 1e-9 * time[-1])
    outside = (photons[-1] - seen[best] + 0.5) / max(time[-1] - live[best], 1e-9 * time[-1])
    centre = (2 * first[best] + width[best]) / bins - 1
    curvature = (bins / width[best]) ** 2 / 2  # σ is half the run.
    # h − k(x − m)², with x² = (T₂ + 1)/2
    c0 = math.log(inside) - curvature * (centre**2 + 0.5)
    return np.array([c0, 2 * curvature * centre, -curvature / 2, min(outside, mean) / 2])
