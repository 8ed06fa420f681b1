"""What a fit of the deadtime model uses in place of Y and Z."""

from dataclasses import dataclass

from processing.arrays import Floats32, Ints


@dataclass(frozen=True, eq=False)
class Weighted:
    """Sums over the detections that the hold-off keeps, (parts, bins). All add across profiles.

    A detection has the weight w = n/L, where L of the n shots of its slice and part were live at
    its delay. The mean flux is Σw/(covered_shots·Δt), with the variance Σw²/(covered_shots·Δt)².
    Times are in shots: a shot that is live throughout a bin adds 1.
    """

    counts: Ints  # Y, with the hold-off in place of τ
    live_shots: Floats32  # N·Z, likewise
    weights: Floats32  # Σw
    squares: Floats32  # Σw²
    covered_shots: Floats32  # Σ n, for as long as L > 0
    blind_shots: Floats32  # Σ n, for as long as deadtime left L = 0. Those photons are not in Σw.
    bridged: Floats32 | None = None  # What they would add to it, at each slice's rate on waking
