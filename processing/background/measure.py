"""From the counts over a whole period to the background and its interval."""

import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Floats, Ints
from processing.background.flat import beneath_signal, quiet_run, sums
from processing.profiles import Z_95, Histogram

_LEAST_LIT = 8  # Stretches. Light in fewer is a pulse in the dark, and no sign of a gate.
_TELLING_SILENCE = 20.0  # Photons that were due where none came

NOT_FLAT = (
    "no stretch of the period is flat, so the background may hold signal, and its interval reaches "
    "down to 0: lower the laser's rate, or give ranges without signal (--background, "
    "background_range_m)"
)
_GATED = (
    "the detector saw nothing at all in part of the period, as if gated, and the flux there is no "
    "measurement: give the delays at which it is on (--gate, gate_s)"
)


@dataclass(frozen=True)
class Background:
    """With its 95 % interval, and what a user should know about it."""

    hz: float
    lower_hz: float
    upper_hz: float
    warning: str | None = None


def measure_background(period: Histogram | None) -> Background | None:
    """ΣY/ΣE over the far half of the period's quiet run. None if the detector was never live.

    The lower bound allows for as much signal, fading as 1/r², as the run could hide.
    """
    if period is None:
        return None
    live_s, delay_s = period.live_s.sum(axis=0), period.grid.delay_s
    # What comes before a shot is the end of the period before.
    order = np.flatnonzero(live_s > 0)
    early = delay_s[order] < -0.499 * period.grid.bin_s
    order = np.concatenate((order[~early], order[early]))
    if not len(order):
        return None
    counts, size, before_shot = period.total_counts[order], len(order), int(early.sum())
    totals = np.zeros((2, size + 1))
    np.cumsum((counts, live_s[order]), axis=1, out=totals[:, 1:])

    if (gated := _behind_a_gate(totals, counts)) is not None:
        return gated
    start, stop, flat = quiet_run(totals, 0, size, before_shot)
    far_half = min((start + stop) // 2, size - before_shot), stop
    seen, seen_s = sums(totals, far_half if flat else (start, stop))
    lower_hz, upper_hz = poisson_bounds(seen, seen_s)
    if not flat:
        return Background(seen / seen_s, 0.0, upper_hz, NOT_FLAT)
    fading = np.maximum(delay_s[order] / period.grid.bin_s, 0.5) ** -2.0
    fading[size - before_shot :] = 0.0
    floor_hz, variance_per_hz = beneath_signal(totals, fading, (start, stop))
    floor_hz -= Z_95 * math.sqrt(variance_per_hz * seen / seen_s)
    return Background(seen / seen_s, max(min(lower_hz, floor_hz), 0.0), upper_hz)


def _behind_a_gate(totals: Floats, counts: Ints) -> Background | None:
    """The level of the lit stretches, if the period's start or end is dark beside that level.

    Darkness that follows a cloud is no gate: the light must be at its lowest when it ends.
    """
    lit = np.flatnonzero(counts)
    if len(lit) < _LEAST_LIT or lit[-1] - lit[0] == len(counts) - 1:
        return None
    first, last = int(lit[0]), int(lit[-1])  # The gate may cut these two.
    start, stop, _ = quiet_run(totals, first + 1, last, 0)
    seen, seen_s = sums(totals, (start, stop))
    dark_s = totals[1, first] + (totals[1, -1] - totals[1, last + 1] if stop == last else 0.0)
    if dark_s * seen / seen_s < _TELLING_SILENCE:
        return None
    seen, seen_s = sums(totals, ((start + stop) // 2, stop))
    return Background(seen / seen_s, 0.0, poisson_bounds(seen, seen_s)[1], _GATED)


def poisson_bounds(counts: float, live_s: float) -> tuple[float, float]:
    """The 95 % interval for Y/E, in Wilson and Hilferty's approximation."""

    def quantile(shape: float, sigmas: float) -> float:
        return shape * (1 - 1 / (9 * shape) + sigmas / (3 * math.sqrt(shape))) ** 3 / live_s

    return quantile(counts, -Z_95) if counts else 0.0, quantile(counts + 1, Z_95)
