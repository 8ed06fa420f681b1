"""From the sums of a check to what they prove: a cause, and how much it matters."""

import math
from enum import Enum, auto
from typing import NamedTuple

from processing.arrays import Floats
from processing.checking.patterns import CYCLES, FIRST_CYCLE, LONG_RUNS, SHORT_RUNS, SINGLY
from processing.checking.recovery import PREDICTED, RESTED, SEEN, SPELLS, WAKING, YOUNG
from processing.checking.scatter import (
    AFTERPULSES,
    ALLOWED,
    CEILING,
    DIRECT,
    EXCESS,
    OBSERVED,
    SENSITIVITY,
    SLICES,
    STRIKING,
    VARIANCE,
    sigmas,
)

_SIGMAS = 4.0
_LEAST_COUNTS = 20
_LEAST_PARALYSIS = 0.02
_MUCH, _NEARLY_ALL = 0.4, 0.9  # Shares of the variance that a pattern explains


class Cause(Enum):
    CYCLE = auto()
    DRIFT = auto()
    FLICKER = auto()
    RECOVERY = auto()
    PARALYSIS = auto()
    STOP = auto()


class Finding(NamedTuple):
    """`size` is the light's relative variance, a rate's relative error, or a share of shots."""

    cause: Cause
    size: float
    cycle: int = 0


def find_fault(scatter: Floats, recovery: Floats) -> Finding | None:
    """The likeliest cause of what the sums show beyond doubt.

    Uneven light favours the detector's first moments a little, since bright shots wake most often,
    and an untidy detector makes shots scatter a little. The larger effect names the cause.
    """
    ages = recovery.tolist()
    light = _uneven_light(scatter.tolist())
    variance = light.size if light else 0.0
    waking, waking_sigmas = _contrast(ages[WAKING], ages[YOUNG], AFTERPULSES * ages[WAKING][SPELLS])
    young, young_sigmas = _contrast(ages[YOUNG], ages[RESTED], 0.0)
    if waking_sigmas > _SIGMAS and waking > 1.5 * variance:
        return Finding(Cause.RECOVERY, waking)
    # A paralyzable detector's rate climbs through all three ages.
    climbing_sigmas = min(young_sigmas, (young_sigmas + min(waking_sigmas, 0)) / math.sqrt(2))
    if climbing_sigmas < -_SIGMAS and young < min(-_LEAST_PARALYSIS, waking / 4):
        return Finding(Cause.PARALYSIS, young)
    if waking_sigmas < -_SIGMAS and waking < -variance:
        return Finding(Cause.RECOVERY, waking)
    return light


def _uneven_light(scatter: list[list[float]]) -> Finding | None:
    variances: dict[int, float] = {}
    for grouping, row in enumerate(scatter):
        if row[STRIKING] >= 1 or sigmas(row[OBSERVED], row[ALLOWED], row[VARIANCE]) > _SIGMAS:
            variances[grouping] = max(row[EXCESS], row[DIRECT]) / row[SENSITIVITY]
    if not variances:
        return None
    size = max(variances.values())
    variance = min(size, scatter[SINGLY][CEILING] / scatter[SINGLY][SLICES])
    by_cycle = {cycle: variances.get(row, 0) for row, cycle in enumerate(CYCLES, FIRST_CYCLE)}
    if (best := max(by_cycle.values())) > _MUCH * size:
        shortest = min(cycle for cycle in CYCLES if by_cycle[cycle] > _NEARLY_ALL * best)
        return Finding(Cause.CYCLE, variance, shortest)
    drifts = max(variances.get(SHORT_RUNS, 0), variances.get(LONG_RUNS, 0)) > _MUCH * size
    return Finding(Cause.DRIFT if drifts else Cause.FLICKER, variance)


def _contrast(age: list[float], later: list[float], allowed: float) -> tuple[float, float]:
    """The rate at one age over that at a later one, less 1; and that in standard deviations.

    An excess of up to `allowed` detections counts for none of those.
    """
    total = age[SEEN] + later[SEEN]
    if min(age[PREDICTED], later[PREDICTED]) < _LEAST_COUNTS or not total:
        return 0.0, 0.0
    share = age[PREDICTED] / (age[PREDICTED] + later[PREDICTED])
    excess = age[SEEN] - share * total
    excess -= min(max(excess, 0.0), allowed * (1 - share))
    contrast = age[SEEN] / max(later[SEEN], 1) * later[PREDICTED] / age[PREDICTED] - 1
    return contrast, excess / math.sqrt(total * share * (1 - share))
