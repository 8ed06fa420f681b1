"""From weighted photons to the counts and live times that the deadtime model fits.

Y/E is the flux weighted by live time, so it is low wherever the flux is uneven within a bin or a
profile. Nelson and Aalen's Σw/(N·Δt) is the true mean. Even light would give every photon the
weight 1/Z, so take u = w·Z, and call Σu²/Σu the spread. The mean flux then has the noise of a
count in the live time E′ = E/spread, and that count is Y′ = flux·E′.
"""

import math
from typing import NamedTuple

import numpy as np

from processing.arrays import Bools, Floats, Floats32, Ints
from processing.fitting.runs import outlying_bins
from processing.jit import kernel
from processing.weighted import Weighted

_NEIGHBOURS = 150.0  # Photons on each side of a bin that share in setting its spread
_SCARCE = 0.15  # Under this live share, chance alone scatters the weights of a slice.
_UNEVEN_SIGMAS, _UNEVEN_SHARE = 3.5, 0.003  # Uneven light lifts Σu over Y by both of these.
_UNMET_SCATTER = 0.05  # A few photons may show none of the variance that u has.

_BRIDGE_DOUBT = 0.25  # Of the photons that a slice is supposed to have had while it was blind
_UNSEEN_PHOTONS = 2.0  # The light that blinded it may have gone on for this many more, and ended.
# Light changes within a slice too, most where it changes between them. The doubt is this share of
# the flux for each unit by which the spread passes 1, up to a limit.
_DRIFT, _MOST_SPREAD = 0.001, 30.0


class _Sums(NamedTuple):
    """`Weighted`, as a kernel can take it."""

    counts: Ints
    live: Floats32
    weights: Floats32
    squares: Floats32
    covered: Floats32
    blind: Floats32
    bridged: Floats32


def make_cells(weighted: Weighted, bin_s: float, holdoff_s: float) -> tuple[Floats, Floats, Floats]:
    """Y′ and E′, each (parts, bins), and how much lower and higher the flux could be, (2, bins).

    Where few shots were live and the light was even, Y and E are as true, and less noisy.
    """
    sums = _Sums(
        weighted.counts,
        weighted.live_shots,
        weighted.weights,
        weighted.squares,
        weighted.covered_shots,
        weighted.blind_shots,
        np.zeros_like(weighted.weights) if weighted.bridged is None else weighted.bridged,
    )
    moments, plain = _moments(sums)
    holdoff_bins = holdoff_s / bin_s
    if len(scarce := np.flatnonzero(plain)):
        reach = math.ceil(holdoff_bins)
        near = slice(max(scarce[0] - 2 * reach, 0), scarce[-1] + reach)
        plain[near] &= ~_uneven(moments[:, near], reach)
    spread = _spread(moments[1], moments[2], round(holdoff_bins / 2))
    cell_counts, live_shots = _cells(sums, spread, plain)
    return cell_counts, live_shots * bin_s, _doubt(sums, spread, plain, holdoff_bins) / bin_s


@kernel
def _moments(sums: _Sums) -> tuple[Floats, Bools]:
    """Y, Σu and Σu² by bin, and the bins in which live shots were scarce."""
    parts, bins = sums.live.shape
    moments, scarce = np.zeros((3, bins)), np.empty(bins, np.bool_)
    for i in range(bins):
        live = shots = 0.0
        for part in range(parts):
            covered = float(sums.covered[part, i])
            share = sums.live[part, i] / covered if covered > 0 else 0.0
            moments[0, i] += sums.counts[part, i]
            moments[1, i] += sums.weights[part, i] * share
            moments[2, i] += sums.squares[part, i] * share * share
            live, shots = live + sums.live[part, i], shots + covered + sums.blind[part, i]
        scarce[i] = live < _SCARCE * shots
    return moments, scarce


def _uneven(moments: Floats, reach: int) -> Bools:
    """The runs of bins whose Σ(u − 1) is clearly above zero, and the `reach` bins after each."""
    counts, first, second = moments
    marked = outlying_bins(
        first - (1 + _UNEVEN_SHARE) * counts,
        second - 2 * first + (1 + _UNMET_SCATTER) * counts,
        lambda excess, variance: np.flatnonzero(
            excess > _UNEVEN_SIGMAS * np.sqrt(np.abs(variance))
        ),
    )
    bins = np.arange(len(marked))
    return np.asarray(bins - np.maximum.accumulate(np.where(marked, bins, -reach - 1)) <= reach)


@kernel
def _spread(first: Floats, second: Floats, reach: int) -> Floats:
    """Σu²/Σu over each bin and the nearest photons within `reach` bins.

    From a bin's few photons alone, a chance high weight would shorten its E′, and a fit that pools
    bins would then come out low.
    """
    bins = len(first)
    totals, spread = np.zeros((3, bins + 1)), np.ones(bins)
    for i in range(bins):
        totals[0, i + 1] = totals[0, i] + (first[i] ** 2 / second[i] if second[i] > 0 else 0.0)
        totals[1, i + 1], totals[2, i + 1] = totals[1, i] + first[i], totals[2, i] + second[i]
    photons, start, stop = totals[0], 0, 0
    for i in range(bins):
        while i - start > reach or photons[i] - photons[start] > _NEIGHBOURS:
            start += 1
        while stop < min(i + reach + 1, bins) and photons[stop + 1] - photons[i + 1] <= _NEIGHBOURS:
            stop += 1
        if photons[stop] - photons[start] > 0.5:
            spread[i] = (totals[2, stop] - totals[2, start]) / (totals[1, stop] - totals[1, start])
    return spread


@kernel
def _cells(sums: _Sums, spread: Floats, plain: Bools) -> tuple[Floats, Floats]:
    """Y′ and E′/Δt."""
    counts, live = np.zeros(sums.live.shape), np.zeros(sums.live.shape)
    for part in range(len(live)):
        for i in range(len(spread)):
            if plain[i]:
                counts[part, i], live[part, i] = sums.counts[part, i], sums.live[part, i]
            elif sums.covered[part, i] > 0:
                photons = float(sums.weights[part, i]) + sums.bridged[part, i]
                live[part, i] = sums.live[part, i] / spread[i]
                shots = float(sums.covered[part, i]) + sums.blind[part, i]
                counts[part, i] = photons / shots * live[part, i]
    return counts, live


@kernel
def _doubt(sums: _Sums, spread: Floats, plain: Bools, holdoff_bins: float) -> Floats:
    """The bias that may remain, down and up, in photons a shot."""
    doubt = np.zeros((2, len(spread)))
    for i in range(len(spread)):
        weights = bridged = blind = shots = 0.0
        for part in range(len(sums.live)):
            weights, bridged = weights + sums.weights[part, i], bridged + sums.bridged[part, i]
            blind += sums.blind[part, i]
            shots += sums.covered[part, i] + sums.blind[part, i]
        if shots > 0 and not plain[i]:
            drift = _DRIFT * min(max(spread[i] - 1, 0.0), _MOST_SPREAD) * weights
            unseen = _UNSEEN_PHOTONS * blind / holdoff_bins
            doubt[0, i] = (drift + _BRIDGE_DOUBT * bridged) / shots
            doubt[1, i] = (drift + max(_BRIDGE_DOUBT * bridged, unseen)) / shots
    return doubt
