"""The hold-off that a measured recovery calls for. Times are in ticks.

If the efficiency is r(a), light of flux λ is measured wrongly by λ∫(r − 1)·e^(−λ(a − h)) da, taken
from the hold-off h on. For each h, the data beyond it weigh a level r against ramps of any length
and height that may be left of a fault. That gives the mean square error in the brightest light to
be expected. The hold-off minimises it, plus a price for the photons that are lost.

So data that show a level r give a short hold-off, and data that show nothing a cautious one.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processing.arrays import Floats
from processing.calibration.edge_fit import Edge
from processing.calibration.recovery import Recovery

# Lengths are in a recovery's `scale`, which is a nanosecond for the usual detector.
_CAUTIOUS = 6.0  # Past the edge, the end of any usual fault
_LONGEST = 12.0  # A longer hold-off would hide a paralyzable detector, and not cure it.
_COMPARED = 24.0  # The ages beyond a hold-off that set the level
_RAMPS = 0.25 * np.sqrt(2) ** np.arange(12)
_BRIGHTEST = 0.25  # 250 MHz
_HEIGHT = 0.5  # A ramp's standard deviation, before the data
_USUAL_ODDS, _RARE_ODDS = 0.05, 1e-4  # Of each ramp, against a level r
_PRICE = 0.005**2  # In squared error, for each unit of hold-off
_NOTICED = 0.005  # An error in the brightest light that is worth a longer hold-off


@dataclass(frozen=True)
class Holdoff:
    length: float
    settled: bool = True  # False if the efficiency still climbs at the longest hold-off
    echo: float | None = None  # The age at which the detector fires again, far more than is due


def whole_ticks(length: float) -> float:
    """Up to a half tick. Gaps are whole ticks, so only that keeps all of a tick or none."""
    return math.ceil(length - 0.5 - 1e-6) + 0.5


def choose_holdoff(recovery: Recovery, edge: Edge) -> Holdoff:
    scale = recovery.scale
    start = max(edge.place + 0.5, recovery.waking)
    usual = max(_CAUTIOUS * scale, 4 * edge.blur) + 2 * edge.uncertainty
    cautious = (edge.place if start < edge.place + usual / 2 else start) + usual
    ages, bias, square = _errors(recovery, cautious)
    slow = np.interp(cautious, ages, bias) < -_NOTICED
    longest = cautious + (_LONGEST - _CAUTIOUS) * scale * slow
    allowed = (ages >= start) & (ages <= longest)
    if not allowed.any():
        return Holdoff(whole_ticks(cautious))
    best = np.argmin(np.where(allowed, square + _PRICE * ages / scale, np.inf))
    settled = not (slow and recovery.lacks(longest, longest + _LONGEST * scale))
    # A fault fades into the noise before it ends.
    length = min(ages[best] + min((ages[best] - start) / 2, 1.5 * scale), longest)
    if not settled:
        length = min(length, max(edge.place + usual, start))
    if echo := _echo(recovery):
        return Holdoff(whole_ticks(max(length, echo + 1.5 * scale)), settled, echo)
    return Holdoff(whole_ticks(length), settled)


def _errors(recovery: Recovery, cautious: float) -> tuple[Floats, Floats, Floats]:
    """Hold-offs, with the mean and the mean square of the brightest light's relative error."""
    step = recovery.width / recovery.scale
    beyond = (np.arange(round(_COMPARED / step)) + 0.5) * step
    ramps = np.maximum(1 - beyond[:, None] / _RAMPS, 0)
    seen = sliding_window_view(recovery.seen * recovery.information, beyond.size)
    due = sliding_window_view(recovery.due * recovery.information, beyond.size)
    ages = recovery.edges[: len(seen)]
    short = seen @ ramps < due @ ramps

    total = seen.sum(axis=1, keepdims=True)
    shares = due / (due.sum(axis=1, keepdims=True) + 1e-300)
    score = (seen - total * shares) @ ramps
    precision = total * (shares @ ramps**2 - (shares @ ramps) ** 2) + _HEIGHT**-2
    height = score / precision
    # Afterpulses and changing light also raise r for long, so only a lack counts as a long fault.
    usual = ages[:, None] + _RAMPS * recovery.scale <= cautious + 0.5 * recovery.scale
    prior = np.where(usual, _USUAL_ODDS, np.where(short & (height < 0), _RARE_ODDS, 0.0))
    odds = prior * np.exp(np.minimum(score * height / 2, 300)) / (_HEIGHT * np.sqrt(precision))
    chance = odds / (1 + odds.sum(axis=1, keepdims=True))
    error = -np.diff(np.exp(-_BRIGHTEST * step * np.arange(beyond.size + 1))) @ ramps
    return ages, chance * height @ error, chance * (height**2 + 1 / precision) @ error**2


def _echo(recovery: Recovery) -> float | None:
    """The age of a spike in r, with 0.3 % or more of the detections, that is not twilight."""
    span = max(round(recovery.scale / recovery.width), 2)
    seen, due = (np.convolve(x, np.ones(span), "valid") for x in (recovery.seen, recovery.due))
    ratio = (seen + 1) / (due + 1)
    middle = slice(2 * span, -2 * span)
    beside = np.maximum(ratio[: -4 * span], ratio[4 * span :]) * due[middle]
    excess = seen[middle] - beside
    ages = recovery.edges[: seen.size][middle] + span * recovery.width / 2
    spike = (excess > 6 * np.sqrt((seen[middle] + beside + 1) / recovery.information)) & (
        excess > np.maximum(0.003 * recovery.photons, 0.2 * beside)
    )
    spike &= np.abs(ages - recovery.waking) > 2 * recovery.scale
    return float(ages[np.argmax(np.where(spike, excess, 0))]) if spike.any() else None
