"""Do the shots of a slice scatter more than deadtime and shot noise allow?

Of the R shots that are live as a cell begins, d detect in it. Under the model each has the same
chance p = d/R, whatever the light's shape within the cell. So a shot's residual M = Σ w·(y − p),
over the cells at whose start it is live, has mean 0, and ΣM² has the mean Σ w²·d·(1 − p). The
weight w is the share of shots that are dead, since only that share can be misjudged.

A shot with 1 + ε times the light has the mean residual ε·G, where G = Σ w·(dp/dε)·R/n. So an excess
in ΣM² over n·G² is the light's relative variance.
"""

import numpy as np

from processing.arrays import Floats
from processing.checking.patterns import SINGLY, sums_of_squares
from processing.checking.spells import Spells
from processing.jit import kernel, kernel_with

AFTERPULSES = 0.03  # A share of detections that any detector may add, and that proves nothing
# The first three say whether there is an excess, and the last two how much light varies.
OBSERVED, ALLOWED, VARIANCE, EXCESS, SENSITIVITY, COLUMNS = range(6)

_SQUARE_VARIANCE = 3.0  # Of M², over its mean squared: 2 if M were normal, but its tail is longer.


@kernel
def _residuals(spells: Spells, cells: int, shots: int) -> tuple[Floats, float, float, float]:
    """M by shot; the model's mean of ΣM², and its part whose afterpulses can be seen; G."""
    joining, detected = np.zeros(cells + 2, np.int32), np.zeros(cells + 2, np.int32)
    for spell in spells:
        first, end, counted = _cells_at_risk(spell["start"], spell["end"], spell["hit"])
        joining[first] += 1
        joining[end] -= 1
        detected[end] += counted  # One place late, so that no index is negative
    weight, due = np.zeros(cells + 2), np.zeros(cells + 2)  # w, and Σ w·p so far; likewise late
    live, expected, afterpulsed, response = 0, 0.0, 0.0, 0.0
    for end in range(1, cells + 1):
        live += joining[end - 1]
        p, w = detected[end] / max(live, 1), 1 - (live - detected[end]) * (1 / shots)
        weight[end], due[end] = w, due[end - 1] + w * p
        expected += w * w * detected[end] * (1 - p)
        afterpulsed += w * w * detected[end] * (1 - p) * (1 - w)
        response += w * detected[end] * (1 - p) * (1 + p / 2 + p * p / 2)  # −ln(1 − p)/p, nearly
    residuals = np.zeros(shots)
    for spell in spells:
        first, end, counted = _cells_at_risk(spell["start"], spell["end"], spell["hit"])
        residuals[np.uint64(spell["shot"])] += counted * weight[end] - (due[end] - due[first])
    return residuals, expected, afterpulsed, response / shots


@kernel_with(forceinline=True, _nrt=False)
def _cells_at_risk(start: float, end: float, hit: bool) -> tuple[np.uint64, np.uint64, bool]:
    """The range of cells at whose start a spell is live, and whether its hit is in the last."""
    first, beyond = int(np.ceil(start)), int(end) + hit
    return np.uint64(first), np.uint64(max(first, beyond)), hit & (beyond > first)


@kernel
def measure_scatter(spells: Spells, cells: int, shots: int, out: Floats) -> None:
    """A slice's sums, (GROUPINGS, COLUMNS). Groups are judged by the scatter of single shots."""
    residuals, expected, afterpulsed, response = _residuals(spells, cells, shots)
    squares, free = sums_of_squares(residuals)
    each = squares[SINGLY] / free[SINGLY]
    for k in range(squares.size):
        mean, allowed, variance = free[k] * each, 0.0, 2 * free[k] * each**2
        if k == SINGLY:
            mean, allowed = expected, 2 * AFTERPULSES * afterpulsed
            variance = _SQUARE_VARIANCE * expected**2 / shots
        out[k, OBSERVED], out[k, ALLOWED], out[k, VARIANCE] = squares[k], mean + allowed, variance
        out[k, EXCESS], out[k, SENSITIVITY] = squares[k] - mean, shots * response**2
