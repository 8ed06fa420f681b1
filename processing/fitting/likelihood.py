"""The loss, and the counts and live times that each noise model puts into it."""

import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Bools, Floats
from processing.fitting.cells import make_cells
from processing.profiles import Histogram, Model


@dataclass(frozen=True, eq=False)
class Observations:
    """Y and E as a noise model sees them. Y is zero wherever E is."""

    counts: Floats  # (parts, bins)
    live_s: Floats  # (parts, bins)
    non_physical: Bools  # (bins,)
    doubt_hz: Floats | None = None  # How much lower and higher, for bias, (2, bins)


def loss(flux_hz: Floats, counts: Floats, live_s: Floats) -> float:
    """Σ (λE − Y ln λ) over the bins with live time; NaN unless that is finite."""
    live, hit = live_s > 0, counts > 0
    with np.errstate(all="ignore"):
        total = (flux_hz[live] * live_s[live]).sum() - (counts[hit] * np.log(flux_hz[hit])).sum()
    return float(total) if np.isfinite(total) else math.nan


def observe(histogram: Histogram, model: Model) -> Observations:
    """E is N·Z·Δt for the deadtime model, N·Δt for Poisson's and N·Δt·(1 − Rτ) for Müller's.

    The deadtime model takes Y′ and E′ in their place, if the histogram has them.
    """
    doubt_hz = None
    counts = histogram.counts.astype(np.float64)
    non_physical = np.zeros(histogram.grid.bins, dtype=np.bool_)
    if model == Model.DEADTIME and (untagged := histogram.untagged) is not None:
        counts = untagged.counts[None].astype(np.float64)
        live_s = untagged.live_shots[None].astype(np.float64) * histogram.grid.bin_s
    elif model == Model.DEADTIME and histogram.weighted is not None:
        holdoff_s = histogram.holdoff_s or histogram.deadtime_s
        counts, live_s, doubt_hz = make_cells(histogram.weighted, histogram.grid.bin_s, holdoff_s)
    elif model == Model.DEADTIME:
        live_s = histogram.live_s
    else:
        live_s = _open_shots(histogram) * histogram.grid.bin_s
    if model == Model.MULLER:
        live_s, non_physical = _muller_live_s(counts, live_s, histogram.deadtime_s)
    counts[live_s <= 0] = 0.0
    if not (histogram.shots > 0).all():  # A single shot leaves nothing to hold out.
        counts, live_s = counts.sum(axis=0, keepdims=True), live_s.sum(axis=0, keepdims=True)
    return Observations(counts, live_s, non_physical, doubt_hz)


def discount_muller(data: Observations, histogram: Histogram) -> Observations:
    """Shrink Y and E alike, until the Poisson interval fits Müller's estimate for a single bin.

    Its variance is F/(1 − Rτ)² times Poisson's, where the counts' Fano factor F runs from
    1 − RΔt in bins under τ to (1 − Rτ)² in wide ones.
    """
    live_s = data.live_s.sum(axis=0)
    dead_s = data.counts.sum(axis=0) * histogram.deadtime_s
    if not dead_s.any():
        return data
    dead = dead_s / np.where(live_s > 0, live_s + dead_s, 1.0)  # Rτ
    width = histogram.grid.bin_s / histogram.deadtime_s
    fano = 1 - dead * width if width < 1 else (1 - dead) * (1 - dead + dead / width)
    worth = (1 - dead) ** 2 / fano
    return Observations(data.counts * worth, data.live_s * worth, data.non_physical)


def _open_shots(histogram: Histogram) -> Floats:
    """The shots that reached each bin before the next sync, (parts, bins).

    A shot is live, dead or over. The counts of the last τ bound how many can be dead, so any
    shortfall beyond that is shots cut short. In the window's first τ there is no such bound.
    """
    shots = histogram.shots.astype(np.float64)[:, None]
    result = np.repeat(shots, histogram.grid.bins, axis=1)
    shadow_bins = histogram.deadtime_s / histogram.grid.bin_s
    reach = math.ceil(shadow_bins)
    if reach < histogram.grid.bins:
        running = np.pad(histogram.counts.cumsum(axis=1), ((0, 0), (1, 0)))
        most_dead = (running[:, reach + 1 :] - running[:, : -reach - 1]) * min(shadow_bins, 1.0)
        most_open = histogram.live_shots[:, reach:] + most_dead
        # The margin absorbs the rounding of live shots to single precision.
        result[:, reach:] = np.where(most_open < shots * (1 - 1e-6), most_open, shots)
    return result


def _muller_live_s(counts: Floats, open_s: Floats, deadtime_s: float) -> tuple[Floats, Bools]:
    """Charge each detection's whole deadtime to its own bin, so that Y/E = R/(1 − Rτ)."""
    live_s = open_s - counts * deadtime_s
    total_s, total_open_s = live_s.sum(axis=0), open_s.sum(axis=0)
    non_physical = (total_s <= 1e-12 * total_open_s) & (total_open_s > 0)
    # Where one half alone is past the limit, the halves share what is left of the whole.
    lopsided = (live_s <= 0).any(axis=0) & (total_s > 0)
    live_s[:, lopsided] = open_s[:, lopsided] * (total_s[lopsided] / total_open_s[lopsided])
    live_s[:, non_physical] = 0.0
    return live_s, non_physical
