"""What a fit of the deadtime model uses in place of Y and E."""

from dataclasses import dataclass

from processing.arrays import Floats32


@dataclass(frozen=True, eq=False)
class Weighted:
    """Y′ = (Σw)²/Σw² counts in the live time E′ = Y′/flux, from photons past the hold-off."""

    counts: Floats32  # Y′, (parts, bins)
    live_shots: Floats32  # E′/Δt, (parts, bins)
