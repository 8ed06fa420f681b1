"""One set of shots, and single splines fitted to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from processing.arrays import Floats, Ints
from processing.fitting.spline.basis import insert_knots
from processing.fitting.spline.newton import minimise
from processing.fitting.spline.tree import first_guess, halve, pool, propose_knots, quarter
from processing.fitting.spline.trim import trim

_TOLERANCE = 2e-3
_MAX_LOG = 200.0  # Dead or empty stretches can take ln λ anywhere; this keeps λ² finite.


@dataclass(frozen=True, eq=False)
class Curve:
    """A spline for ln λ, with λ in units of its sample's mean flux."""

    knots: Ints
    coefs: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """A curve at the minimum of the penalised loss over single bins."""

    log_flux: Floats  # (bins,)
    loss: float
    converged: bool
    factors: Floats  # Of the curvature in the coefficients


class Sample:
    """Y and E by bin, with at least one photon. E is scaled so that the mean flux is one."""

    def __init__(self, counts: Floats, live_s: Floats) -> None:
        self.photons = float(counts.sum())
        self.unit_hz = self.photons / float(live_s.sum())
        self.live = live_s * self.unit_hz
        self.edges = np.arange(len(counts) + 1, dtype=np.int64)
        self.bins = np.column_stack((self.edges[1:] - 0.5, counts, self.live))
        self.totals = np.zeros((2, len(counts) + 1))
        np.cumsum((counts, self.live), axis=1, out=self.totals[:, 1:])

    def trimmed(self, root_share: float, price: float) -> Iterator[Curve]:
        """One tree's spline trimmed at `price`, then at twice that, and so on to no inner knot.

        Trimming works on four cells to each proposed piece, so its cost follows knots, not bins.
        """
        knots = propose_knots(self.totals, root_share)
        edges = quarter(knots)
        cells, first = pool(self.bins, edges), edges.searchsorted(knots)
        coefs = first_guess(self.totals, knots)
        while True:
            knots, first, coefs = trim(cells, knots, first, coefs, price)
            yield Curve(knots, coefs)
            if len(knots) == 2:
                return
            price *= 2

    def solve(self, curve: Curve) -> Solution:
        """Fit the coefficients to the single bins, starting from those of `curve`."""
        knots, coefs = curve.knots, curve.coefs.copy()
        if len(self.bins) > 50 * len(knots):  # Most of the way can be gone on far fewer cells.
            edges = quarter(halve(knots, 0.0))
            cells, first = pool(self.bins, edges), edges.searchsorted(knots)
            minimise(cells, knots, first, coefs, 0, len(coefs), _TOLERANCE / 4)
        loss, converged, factors = minimise(
            self.bins, knots, knots, coefs, 0, len(coefs), _TOLERANCE
        )
        return Solution(self.log_flux(Curve(knots, coefs)), loss, converged, factors)

    def log_flux(self, curve: Curve) -> Floats:
        """ln λ in each bin."""
        values = insert_knots(curve.knots, curve.coefs, self.edges)[1:-1]
        return np.minimum(np.maximum(values, -_MAX_LOG), _MAX_LOG)


def distinct(curves: Sequence[Curve]) -> list[tuple[Curve, int]]:
    """One curve for each set of knots, and how many have that set. Simple shapes often agree."""
    groups: dict[bytes, list[Curve]] = {}
    for curve in curves:
        groups.setdefault(curve.knots.tobytes(), []).append(curve)
    return [(group[0], len(group)) for group in groups.values()]
