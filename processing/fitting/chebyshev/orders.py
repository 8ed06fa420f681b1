"""The best fit at every order, each started from the one before."""

import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Floats
from processing.fitting.chebyshev.newton import minimise
from processing.fitting.residuals import pooled_chi_square
from processing.fitting.runs import run_sums
from processing.jit import kernel


@dataclass(frozen=True, eq=False)
class Series:
    """One order's fit, in the unit of flux that makes λ·e a number of photons."""

    parameters: Floats  # c₀ … c_J, b
    signal: Floats  # exp(Σ cⱼTⱼ) by bin
    flux: Floats  # The same plus b
    loss: float
    converged: bool


@kernel
def chebyshev_table(bins: int, order: int) -> Floats:
    """T₀ … T_2J at the bin centres, with the window mapped to [−1, 1]. At least T₀ and T₁."""
    table = np.empty((2 * order + 1 if order else 2, bins))
    for i in range(bins):
        table[0, i], table[1, i] = 1.0, (2 * i + 1) / bins - 1
    for j in range(2, len(table)):
        for i in range(bins):
            table[j, i] = 2 * table[1, i] * table[j - 1, i] - table[j - 2, i]
    return table


class Ladder:
    """Fits of orders 0, 1, 2 … to counts `y`, at least one photon, in live times `e`.

    The loss has local minima: once exp(series) has sunk under the background somewhere, no
    gradient can raise it there. So order 2 is also started from the most significant peak. An
    order that leaves more than shot noise, or whose background could be hiding signal, is also
    started from the convex fit without background.
    """

    def __init__(self, y: Floats, e: Floats) -> None:
        self.y, self.e = y, e
        self.max_steps = 300  # For each start
        self.photons = float(y.sum())
        self._mean = self.photons / float(e.sum())
        level, flat = math.log(self._mean), np.full(len(y), self._mean)
        self._convex = Series(np.array([level, 0.0]), flat, flat, self.photons * (1 - level), True)
        self.fits = [self._convex]

    @property
    def losses(self) -> Floats:
        return np.array([fit.loss for fit in self.fits])

    def climb(self, table: Floats, max_order: int) -> None:
        """Add the orders up to `max_order`, which `table` must reach."""
        for order in range(len(self.fits), max_order + 1):
            best = self._solve(table, _raised(self.fits[-1], order))
            if order == 2:
                best = _better(best, self._solve(table, _peak_start(self.y, self.e)))
            poor = self._leaves_structure(best)
            if order >= 2 and (poor or best.parameters[-1] > 0.02 * self._mean):
                self._convex = self._solve(table, _raised(self._convex, order), False)
                if poor or self._convex.loss < best.loss + 2:
                    best = _better(best, self._solve(table, self._convex.parameters.copy()))
            self.fits.append(best)

    def scatter(self, series: Series) -> tuple[float, int]:
        """χ² per pool of bins, and the number of pools: up to 200, of three photons or more."""
        size = max(self.photons / 200, 3.0)
        chi_square, pools = pooled_chi_square(self.y, series.flux * self.e, size, math.inf)
        return chi_square / max(pools, 1), max(pools, 1)

    def _leaves_structure(self, series: Series) -> bool:
        scatter, pools = self.scatter(series)
        return scatter > 1 + 2 * math.sqrt(2 / pools)

    def _solve(self, table: Floats, start: Floats, free_background: bool = True) -> Series:
        signal = np.empty(len(self.y))
        loss, converged = minimise(
            table, self.y, self.e, start, signal, free_background, self.max_steps
        )
        return Series(start, signal, signal + start[-1], loss, converged)


def _better(first: Series, second: Series) -> Series:
    return second if second.loss < first.loss else first


def _raised(series: Series, order: int) -> Floats:
    """The same curve as a series of a higher order."""
    parameters = np.zeros(order + 2)
    parameters[: len(series.parameters) - 1] = series.parameters[:-1]
    parameters[-1] = series.parameters[-1]
    return parameters


def _peak_start(y: Floats, e: Floats) -> Floats:
    """Order 2 as a Gaussian on the run of bins that stands out most from the mean."""
    bins = len(y)
    first, width, seen, live = run_sums(y, e)
    photons, time = float(y.sum()), float(e.sum())
    mean = photons / time
    best = int(np.argmax(np.sqrt(seen) - np.sqrt(live * mean)))

    inside = max(seen[best], 1.0) / max(live[best], 1e-9 * time)
    outside = (photons - seen[best] + 0.5) / max(time - live[best], 1e-9 * time)
    centre = (2 * first[best] + width[best]) / bins - 1
    curvature = (bins / width[best]) ** 2 / 2  # σ is half the run.
    # h − k(x − m)², with x² = (T₂ + 1)/2
    c0 = math.log(inside) - curvature * (centre**2 + 0.5)
    return np.array([c0, 2 * curvature * centre, -curvature / 2, min(outside, mean) / 2])
