"""The straight line from an analog signal to the counter's flux, and the τ that straightens it.

Bins are gathered in classes of like rate, so that neither noise nor the many far bins tilt it.
"""

import math
from dataclasses import dataclass

import numpy as np

from processing.analog.signal import Analog, running_mean, widened
from processing.arrays import Bools, Floats, Ints
from processing.profiles import Z_95

_CLASS_RATIO = 1.07
_SCATTER = 0.01  # Of a class about the line, however many bins it has: neither signal is perfect.
_DROOP = 1e-3  # The analog's baseline sags behind a bright signal, by about this λτ.
_UNSHARED = 0.5  # The variance by which the signals differ, over that of shot noise
_SHAPELESS = 0.1  # A bias of this share of the flux could take any course.
_LINEAR = 0.03  # Below this Rτ a counter follows even a changing cloud.
_MOST_DEAD = 0.28  # Up to this Rτ real counters follow the non-paralyzable model.
_USUAL_DEADTIME_S = 5e-9  # Where the search begins
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Pair:
    """One accumulation's two signals, on the counter's bins."""

    rate_hz: Floats  # As counted
    analog: Analog
    open_s: float  # N·Δt


@dataclass(frozen=True, eq=False)
class Line:
    """flux = intercept + slope·mV"""

    intercept_hz: float
    slope: float  # Hz per mV
    covariance: Floats  # Of the two

    @property
    def gain(self) -> float:
        """In mV per MHz."""
        return 1e6 / self.slope

    @property
    def gain_error(self) -> float:
        """One standard deviation, as a share."""
        return math.sqrt(self.covariance[1, 1]) / self.slope

    @property
    def offset_mv(self) -> float:
        return -self.intercept_hz / self.slope

    def flux_hz(self, mv: Floats) -> Floats:
        return self.intercept_hz + self.slope * mv

    def error_hz(self, mv: Floats) -> Floats:
        (aa, ab), (_, bb) = self.covariance
        return np.asarray(np.sqrt(np.maximum(aa + 2 * ab * mv + bb * mv**2, 0)))


class Classes:
    """The chosen bins of a pair, by their smoothed rate. Bright cloud edges are left out."""

    def __init__(self, pair: Pair, chosen: Bools, deadtime_s: float) -> None:
        smooth_hz = running_mean(pair.rate_hz, 7)
        noise_hz = np.sqrt((smooth_hz + 1 / pair.open_s) / pair.open_s)
        steep = np.abs(pair.rate_hz - smooth_hz) > 0.1 * smooth_hz + 4 * noise_hz
        steep &= pair.rate_hz * deadtime_s > _LINEAR
        self._droop_hz = _DROOP / max(deadtime_s, 1e-9)
        chosen = chosen & pair.analog.usable & ~widened(steep, 2)
        # Few counts beside an analog signal as high as at their peak: the counter fell silent.
        top = int(np.argmax(smooth_hz * pair.analog.usable))
        above_mv = pair.analog.mv - np.median(pair.analog.mv)
        silent = (smooth_hz < smooth_hz[top] / 3) & (above_mv > above_mv[top] / 2)
        self._bins = np.flatnonzero(chosen & ~silent)
        level = np.log1p(smooth_hz[self._bins] / (10 * self._droop_hz)) / math.log(_CLASS_RATIO)
        self._index: Ints = np.unique(level.astype(np.int64), return_inverse=True)[1]
        self.sizes = np.bincount(self._index)
        self.mv = self.mean(pair.analog.mv)
        self._pair = pair

    def mean(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._index, values[self._bins]) / self.sizes)

    def error_hz(self, flux_hz: Floats) -> Floats:
        """By which each class strays from the line for no fault of τ."""
        span_mv = np.ptp(self.mv)
        slope = np.ptp(flux_hz) / span_mv if span_mv else 0.0
        noise = _UNSHARED * flux_hz / self._pair.open_s + (slope * self._pair.analog.noise_mv) ** 2
        return np.asarray(
            np.sqrt(noise / self.sizes + (_SCATTER * flux_hz) ** 2 + self._droop_hz**2)
        )


def find_deadtime(pair: Pair) -> tuple[float, float] | None:
    """τ and its standard deviation, from R/(1 − Rτ) = intercept + slope·mV by Gauss and Newton."""
    highest_hz = running_mean(pair.rate_hz, 2)
    deadtime_s = min(_USUAL_DEADTIME_S, 0.9 / max(highest_hz.max(), 1.0))
    for _ in range(_ROUNDS):
        classes = Classes(pair, highest_hz * deadtime_s <= _MOST_DEAD, deadtime_s)
        by_bin_hz = pair.rate_hz / np.maximum(1 - pair.rate_hz * deadtime_s, 0.1)
        if classes.sizes.size < 6:
            return None
        flux_hz = classes.mean(by_bin_hz)
        columns = [np.ones(flux_hz.size), classes.mv, -classes.mean(by_bin_hz**2)]
        solver, covariance = _solve(columns, flux_hz, classes.error_hz(flux_hz))
        _, slope, step_s = solver @ flux_hz
        deadtime_s = float(np.clip(deadtime_s + step_s, deadtime_s / 2, deadtime_s * 2))
    if slope <= 0 or abs(step_s) > 0.1 * deadtime_s:
        return None
    return deadtime_s, math.sqrt(covariance[2, 2])


def fit_line(
    pair: Pair,
    flux_hz: Floats,
    doubt: Floats,
    deadtime_s: float,
    gain: tuple[float, float] | None = None,
) -> Line | None:
    """The line through the counter's `flux_hz`, whose `doubt` is a share at 95 %, by bin.

    A `gain`, with its standard deviation as a share, leaves the offset alone to be found.
    """
    bounded = np.isfinite(doubt)
    classes = Classes(pair, ~widened(~bounded, 2), deadtime_s)
    if classes.sizes.size < (4 if gain is None else 1):
        return None
    mean_hz, ones = classes.mean(flux_hz), np.ones(classes.sizes.size)
    bias_hz = classes.mean(flux_hz * np.where(bounded, doubt, 0)) / Z_95
    # The doubt's shape is sure only while it is small.
    error_hz = np.hypot(
        classes.error_hz(mean_hz), bias_hz * np.minimum(bias_hz / (_SHAPELESS * mean_hz + 1), 1)
    )
    # A wrong τ moves all classes together. How far is a third unknown, observed as 0 ± 1.
    columns = [np.append(ones, 0), np.append(classes.mv, 0), np.append(-bias_hz, 1)]
    values, errors = np.append(mean_hz, 0), np.append(error_hz, 1)
    if gain is None:
        solver, covariance = _solve(columns, values, errors)
        intercept_hz, slope, _ = solver @ values
        covariance = covariance[:2, :2]
    else:
        slope, mv = 1e6 / gain[0], columns.pop(1)
        (solver, _), variance = _solve(columns, values - slope * mv, errors)
        intercept_hz = solver @ (values - slope * mv)
        tilt = slope * gain[1] * np.array([-solver @ mv, 1.0])
        covariance = np.diag([variance[0, 0], 0.0]) + np.outer(tilt, tilt)
    return Line(float(intercept_hz), float(slope), covariance) if slope > 0 else None


def _solve(columns: list[Floats], values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Least squares: the matrix that takes values to coefficients, and their covariance.

    Classes that stray, as under a passing cloud, lose weight. Excess scatter widens the covariance,
    and beyond twice the expected it is a bent line, which more classes do not average out.
    """
    design = np.column_stack(columns)
    scales = np.maximum(np.abs(design).max(axis=0), 1e-300)
    used = errors
    for _ in range(4):
        inverse = np.linalg.pinv(design / scales / used[:, None]) / scales[:, None]
        solver = inverse / used
        misses = values - design @ (solver @ values)
        used = errors * np.sqrt(1 + (misses / (3 * errors)) ** 2)
    excess = float(((misses / used) ** 2).sum()) / max(values.size - len(columns), 1)
    return solver, inverse @ inverse.T * (max(excess, 1.0) + values.size * max(excess - 2, 0.0))
