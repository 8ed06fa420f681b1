"""What a basis hands back, before flags and the guard against wild numbers are applied."""

from dataclasses import dataclass

from processing.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """Flux by bin, background included, with its pointwise 95 % interval.

    Where the data say nothing the arrays may hold anything, inf and NaN included.
    """

    flux_hz: Floats
    lower_hz: Floats
    upper_hz: Floats
    background_hz: float  # NaN if the basis has no term for it
    complexity: int  # Chebyshev order, spline coefficients, or bins
    validation_loss: float  # On odd shots, for the fit to even shots. NaN without two parts.
    degrees_of_freedom: float  # Effective number of fitted parameters
    converged: bool
