"""What counts without tags say of a counter's live time, and what they cannot know."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processing.arrays import Bools, Floats
from processing.errors import InputError
from processing.profiles import Z_95, Grid

CAUTIOUS = 0.1  # One standard deviation of a τ that is merely stated, as a share of it
_OF_A_TABLE = 0.01  # The same for the τ that a maker's table amounts to
_LEVELLED = 0.3  # ln of the two models' ratio where steady light leaves half the time live
_LEAST_LIVE = 0.01
_NEGLIGIBLE = 0.01  # A dead share
_THICKEST_CLOUD_S = 2e-6


@dataclass(frozen=True, eq=False)
class Liveness:
    """By bin. `doubt` holds the shares by which the flux could be lower and higher, at 95 %."""

    paper: Floats  # Z, with each detection at its bin's centre
    live: Floats  # The share of the time by which the counted rate is divided
    doubt: Floats  # (2, bins)


@dataclass(frozen=True)
class Counter:
    """A detector and its electronics. A maker's `table` of (counted Hz, factor) overrides τ."""

    deadtime_s: float
    uncertainty_s: float  # One standard deviation
    table: tuple[tuple[float, float], ...] | None = None

    @classmethod
    def stated(cls, deadtime_s: float, uncertainty_s: float | None = None) -> "Counter":
        return cls(deadtime_s, CAUTIOUS * deadtime_s if uncertainty_s is None else uncertainty_s)

    @classmethod
    def tabled(
        cls, table: tuple[tuple[float, float], ...], uncertainty_s: float | None = None
    ) -> "Counter":
        """Its τ is the one whose dead share Rτ comes closest to the table's, 1 − 1/factor."""
        rates_hz, factors = np.array(table).T
        if (np.diff(rates_hz) <= 0).any():
            raise InputError("the deadtime table's rates must rise, each once", "deadtime_table")
        deadtime_s = float(rates_hz @ (1 - 1 / factors) / (rates_hz @ rates_hz))
        if not 1e-10 <= deadtime_s <= 1e-5 or factors.min() < 0.8:
            raise InputError(
                f"the deadtime table, which ends at {rates_hz[-1] / 1e6:.4g} MHz with a factor of "
                f"{factors[-1]:.4g}, is no detector's: the factors multiply the counted rate, and "
                "a file's rates are in kHz unless its column names another unit",
                "deadtime_table",
            )
        if uncertainty_s is None:
            uncertainty_s = _OF_A_TABLE * deadtime_s
        return cls(deadtime_s, uncertainty_s, table)

    def liveness(self, per_shot: Floats, shots: int, grid: Grid) -> Liveness:
        """From the detections in each bin of an average shot, out of `shots`."""
        bin_s = grid.bin_s
        deadtime, reach = round(self.deadtime_s / bin_s, 9), Z_95 * self.uncertainty_s / bin_s
        if self.table is None:
            paper, live = 1 - _dead_from_centres(per_shot, deadtime), 1 - _dead(per_shot, deadtime)
            most, least = (1 - _dead(per_shot, max(deadtime + d, 0)) for d in (-reach, reach))
            other_model = _paralysis(per_shot, least, deadtime + reach)
            if deadtime < 1:
                other_model[_folded(per_shot, shots, deadtime)] = np.inf
        else:
            paper = live = self._steady_live(per_shot / bin_s)
            most, least = live + per_shot * reach, live - per_shot * reach
            other_model = np.where(per_shot / bin_s > self.table[-1][0], np.inf, 0.0)
        up = _ratio(live, least) - 1 + other_model  # Either model may be the true one, at any τ.
        if 0 < deadtime < 1:
            up = np.hypot(up, self._unevenness(per_shot / bin_s, shots, grid))
        down = np.clip(1 - _ratio(live, most), 0, 1)
        doubt = np.where(live > 0, [down, up], [[1.0], [np.inf]])
        return Liveness(np.maximum(paper, 0), np.maximum(live, 0), doubt)

    def _steady_live(self, rate_hz: Floats, beyond: float | None = None) -> Floats:
        """Past a table's end the factor is `beyond`, or else the last."""
        if self.table is None:
            return 1 - rate_hz * self.deadtime_s
        rates_hz, factors = np.array(self.table).T
        return 1 / np.interp(rate_hz, rates_hz, factors, right=beyond)

    def _unevenness(self, rate_hz: Floats, shots: int, grid: Grid) -> Floats:
        """How much higher the flux would be if a wide bin's rate were a mixture of two.

        On a slope, the light may step within the bin from one neighbour's rate to the other's. A
        layer that stands out from both its sides is a cloud, and may be there for half the shots.
        An echo a bin or two thick may be a bird's, which blinds the counter in a few shots.
        """
        shares = np.zeros(rate_hz.size)
        at = np.flatnonzero(rate_hz * self.deadtime_s > _NEGLIGIBLE)
        reach = int(np.clip(_THICKEST_CLOUD_S / grid.bin_s, 2, 200))
        # The dark before the shot is no clear air.
        sky_hz = np.where(grid.delay_s < 0, rate_hz.max(), rate_hz)
        around = sliding_window_view(np.pad(sky_hz, reach, mode="edge"), 2 * reach + 1)[at]
        rate, sides = rate_hz[at], around[:, [reach - 1, reach + 1]]
        clear = np.maximum(around[:, :reach].min(axis=1), around[:, reach + 1 :].min(axis=1))
        noise = np.sqrt(2 * rate / (shots * grid.bin_s))
        cloud = np.where(rate > 2 * clear + 3 * noise, 2 * rate - clear, rate)
        for low, high in ((sides.min(axis=1), sides.max(axis=1)), (clear, cloud)):
            low_hz, flux_hz, high_hz = (
                each / np.maximum(self._steady_live(each, np.inf), _LEAST_LIVE)
                for each in (low, rate, high)
            )
            sure = rate - low - 3 * noise
            with np.errstate(divide="ignore", invalid="ignore"):
                bend = (high_hz - low_hz) / (high - low) - (flux_hz - low_hz) / (rate - low)
                share = np.where((sure > 0) & (rate < high), bend * sure / flux_hz, 0.0)
            shares[at] = np.maximum(shares[at], share)
        target = np.zeros(rate_hz.size + 2, np.bool_)
        target[at + 1] = rate > 1.3 * around[:, [reach - 2, reach + 2]].max(axis=1) + 4 * noise
        flank = (target[at] | target[at + 2]) & (rate > sides.min(axis=1) + 3 * noise)
        shares[at[target[at + 1] | flank]] = np.inf
        return shares


def _dead_from_centres(per_shot: Floats, deadtime: float) -> Floats:
    """Σ_j y[j]·K(i − j), with τ in bins and K(m) the length of [m, m + 1] ∩ [½, ½ + τ]."""
    # Those that have begun by the middle of a bin, less those that have ended, on average over it
    whole, fraction = divmod(deadtime + 0.5, 1)
    ending = np.concatenate([np.zeros(int(min(whole, per_shot.size))), per_shot])[: per_shot.size]
    return np.asarray(np.cumsum(per_shot - ending) - 0.5 * per_shot + fraction * ending)


def _dead(per_shot: Floats, deadtime: float) -> Floats:
    """In bins wider than τ, detections spread evenly: τ/2 of their deadtime falls in the next."""
    if deadtime >= 1:
        return _dead_from_centres(per_shot, deadtime)
    return deadtime * (per_shot - deadtime / 2 * np.diff(per_shot, prepend=per_shot[0]))


def _paralysis(per_shot: Floats, live: Floats, deadtime: float) -> Floats:
    """How much higher the flux would be, to first order, if unseen photons blinded the counter too.

    Such a counter is live for exp(−the arrivals within τ). Real ones lie between the two models,
    and some level off once they are dead half the time, so that nothing bounds the flux.
    """
    live = np.maximum(live, _LEAST_LIVE)
    gap = np.abs(np.log(live) + _dead(per_shot / live, deadtime))
    return np.where(gap > _LEVELLED, np.inf, np.expm1(np.minimum(gap, _LEVELLED)))


def _folded(per_shot: Floats, shots: int, deadtime: float) -> Bools:
    """Where a paralyzable counter could be past its highest rate, 1/eτ, and counting less again.

    That is between two peaks at that rate, or on the way up to one from a bright first bin.
    """
    folded, top = np.zeros(per_shot.size, np.bool_), per_shot.max()
    noise = 3 * np.sqrt(top / shots)
    if not 0.8 < (top - noise / 2) * deadtime * np.e < 1.25:
        return folded
    peaks = np.flatnonzero(per_shot > 0.97 * top - noise)
    bright_start = per_shot[: peaks[0] + 1].min() > max(per_shot[:2].min() - noise, top / 4)
    folded[0 if bright_start else peaks[0] : peaks[-1]] = True
    return folded


def _ratio(live: Floats, other: Floats) -> Floats:
    ratio = np.full(live.size, np.inf)
    np.divide(live, other, out=ratio, where=other > 0)
    return ratio
