"""Do the shots of a slice scatter more than deadtime and shot noise allow?

Of the R shots that are live as a cell begins, d detect in it. Under the model each has the same
chance p = d/R, whatever the light's shape within the cell. So a shot's residual M = Σ w·(y − p),
over the cells at whose start it is live, has mean 0. The weight w is the share of shots that are
dead, since only that share can be misjudged. With q = w²·d·(1 − p), ΣM² has the mean Σ q and the
variance 4·Σ q·s², where s² is the variance of M so far among the live shots.

A shot with 1 + ε times the light has the mean residual ε·G, where G = Σ w·(dp/dε)·R/n. So an excess
in ΣM² over n·G² is the light's relative variance. That holds for small ε: dark shots stay live and
are overstated, and bright ones understated. So it is scaled by the outliers' live time, and the
relative variance of the shots' own rates, noise and all, is kept as a ceiling. Groups of
shots hold enough photons to give their own rates, and so the bias directly.
"""

from typing import NamedTuple

import numpy as np

from processing.arrays import Floats
from processing.checking.patterns import SINGLY, group_sums
from processing.checking.spells import Spells
from processing.jit import kernel, kernel_with

AFTERPULSES = 0.03  # A share of detections that any detector may add, and that proves nothing
# The first four say whether there is an excess, and the others how much the light varies.
OBSERVED, ALLOWED, VARIANCE, STRIKING = range(4)
EXCESS, DIRECT, SENSITIVITY, CEILING, SLICES, COLUMNS = range(4, 10)

_STRIKING_SIGMAS = 5.0  # One slice that is this far out needs no support from the others.
_LEAST_HITS = 10  # Fewer have no χ²: among a minute's slices, some clump by chance.
_SPARE_PAIRS = 4  # Added to the variance, or one rare pair of detections would count as proof


class _Cells(NamedTuple):
    """Cell c has the index c + 1, so that sums "before the first cell" have one too."""

    live: Floats  # R
    weight: Floats  # w
    due: Floats  # Σ w·p, up to and with this cell
    noise: Floats  # q
    response: float  # n·G


@kernel_with(forceinline=True, _nrt=False)
def _cells_at_risk(start: float, end: float, hit: bool) -> tuple[np.uint64, np.uint64, bool]:
    """The range of cells at whose start a spell is live, and whether its hit is in the last."""
    first, beyond = int(np.ceil(start)), int(end) + hit
    return np.uint64(first), np.uint64(max(first, beyond)), hit & (beyond > first)


@kernel
def _tabulate(spells: Spells, cells: int, shots: int) -> _Cells:
    joining, detected = np.zeros(cells + 1), np.zeros(cells + 1)
    for spell in spells:
        first, end, counted = _cells_at_risk(spell["start"], spell["end"], spell["hit"])
        joining[first] += 1
        joining[end] -= 1
        detected[end] += counted
    live, weight, due, noise = np.zeros((4, cells + 1))
    response = 0.0
    for i in range(1, cells + 1):
        live[i] = live[i - 1] + joining[i - 1]
        p, w = detected[i] / max(live[i], 1), 1 - (live[i] - detected[i]) / shots
        weight[i], due[i], noise[i] = w, due[i - 1] + w * p, w * w * detected[i] * (1 - p)
        response += w * detected[i] * (1 - p) * (1 + p / 2 + p * p / 2)  # −ln(1 − p)/p, nearly
    return _Cells(live, weight, due, noise, response)


@kernel
def _score(spells: Spells, table: _Cells, shots: int) -> tuple[Floats, Floats, float]:
    """Σ w·y and Σ w·p by shot, and the variance of ΣM²."""
    seen, predicted = np.zeros(shots), np.zeros(shots)
    # Within a spell M is an offset less `due`, so s² is the variance of the offsets.
    offsets, squares = np.zeros(table.due.size), np.zeros(table.due.size)
    for spell in spells:
        first, end, counted = _cells_at_risk(spell["start"], spell["end"], spell["hit"])
        shot = np.uint64(spell["shot"])
        offset = seen[shot] - predicted[shot] + table.due[first]
        offsets[first] += offset
        offsets[end] -= offset
        squares[first] += offset**2
        squares[end] -= offset**2
        seen[shot] += counted * table.weight[end]
        predicted[shot] += table.due[end] - table.due[first]
    total = total_of_squares = variance = 0.0
    for i in range(1, table.due.size):
        total, total_of_squares = total + offsets[i - 1], total_of_squares + squares[i - 1]
        live = table.live[i]
        if live > 1:
            variance += 4 * table.noise[i] * (total_of_squares - total**2 / live) / (live - 1)
    return seen, predicted, max(variance, 0.0)


@kernel
def _relative_variance(seen: Floats, predicted: Floats) -> float:
    total = total_of_squares = 0.0
    for shot in range(seen.size):
        rate = seen[shot] / predicted[shot] if predicted[shot] > 0 else 1.0
        total, total_of_squares = total + rate, total_of_squares + rate**2
    return seen.size * total_of_squares / total**2 - 1 if total else 0.0


@kernel
def _outliers_scale(seen: Floats, predicted: Floats, photon: float) -> float:
    """The mean Σ w·p over that of the shots that stand out. `photon` is a detection's usual w."""
    usual, scaled, total = predicted.mean() + photon, 0.0, 0.0
    for shot in range(seen.size):
        standing_out = (seen[shot] - predicted[shot]) ** 4
        scaled += standing_out * usual / (predicted[shot] + photon)
        total += standing_out
    return scaled / total if total else 1.0


@kernel
def _shortfall(residuals: Floats, predicted: Floats, photon: float) -> float:
    """By what share the mean of the groups' own rates exceeds their pooled rate."""
    total = 0.0
    for group in range(residuals.size):
        total += residuals[group] / (predicted[group] + photon)
    return total / residuals.size


@kernel
def sigmas(observed: float, mean: float, variance: float) -> float:
    """How far out a scaled χ² lies, by Wilson and Hilferty's cube root."""
    spread = variance / (9 * mean**2)
    return float(((observed / mean) ** (1 / 3) - 1 + spread) / np.sqrt(spread))


@kernel
def measure_scatter(spells: Spells, cells: int, shots: int, out: Floats) -> None:
    """A slice's sums, (GROUPINGS, COLUMNS). Groups are judged by the scatter of single shots."""
    if spells["hit"].sum() < _LEAST_HITS:
        return
    table = _tabulate(spells, cells, shots)
    seen, predicted, own_variance = _score(spells, table, shots)
    expected = dead = each = covariance = 0.0
    for i in range(cells + 1):
        expected, dead = expected + table.noise[i], dead + table.noise[i] * table.weight[i]
    residuals = seen - predicted
    for shot in range(shots):
        each += residuals[shot] ** 2 / (shots - 1)
        covariance += residuals[shot] * predicted[shot] / (shots - 1)
    if expected == 0 or each == 0:
        return
    dead /= expected
    own_variance += _SPARE_PAIRS * (2 * dead**2) ** 2
    # Only a shot's later detections can tell of its earlier ones: few do, in a short pulse.
    telling = min(own_variance * shots / (2 * expected**2), 1.0)
    ceiling, scale = _relative_variance(seen, predicted), _outliers_scale(seen, predicted, dead)
    unit, weighed = expected / shots, seen.sum()
    for k in range(out.shape[0]):
        row, groups = out[k], group_sums(residuals, k)
        squares, free = 0.0, groups.size - 1
        for total in groups:
            squares += total**2 * groups.size / shots
        if k == SINGLY:
            mean, share = expected, telling
            afterpulses = 2 * AFTERPULSES * expected * (1 - dead) * telling
            row[OBSERVED], row[ALLOWED] = squares / unit, (expected + afterpulses) / unit
            row[VARIANCE] = own_variance / unit**2
        else:
            mean, share = free * each, 1.0
            row[OBSERVED], row[ALLOWED], row[VARIANCE] = squares / each, free, 2 * free
            by_chance = -covariance * free * shots / (weighed + dead * groups.size) ** 2
            lost = _shortfall(groups, group_sums(predicted, k), dead) - by_chance
            row[DIRECT] = lost * weighed / -np.log(1 - min(dead, 1 - 1 / shots))
        row[STRIKING] = sigmas(row[OBSERVED], row[ALLOWED], row[VARIANCE]) > _STRIKING_SIGMAS
        # A slice counts as n·G does, and not as its square, which dark shots make too small.
        row[EXCESS] = (squares - mean) * scale * shots / table.response
        row[SENSITIVITY], row[CEILING], row[SLICES] = share * table.response, ceiling, 1
