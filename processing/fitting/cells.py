"""From weighted photons to the counts and live times that the deadtime model fits.

Y/E is the flux weighted by live time, so it is low wherever the flux is uneven within a bin or a
profile. Nelson and Aalen's Σw/(N·Δt) is the true mean. With m the mean of w over the weight, it has
the mean and the variance of Y′ = Σw/m counts in the live time E′ = N·Δt/m.
"""

import numpy as np

from processing.arrays import Floats
from processing.fitting.runs import run_sums
from processing.weighted import Weighted

_NEIGHBOURS = 25.0  # Photons on each side of a bin that share in setting its m
_SCARCE = 0.15  # Under this live share, chance alone scatters the weights of a slice.
_UNEVEN_SIGMAS, _UNEVEN_SHARE = 3.0, 0.01  # Uneven light parts Σw from Y/E by both of these.
_BRIDGE_DOUBT = 0.25  # Of the photons that a slice is supposed to have had while it was blind
_UNSEEN_PHOTONS = 2.0  # The light that blinded it may have gone on for this many more, and ended.


def make_cells(
    sums: Weighted, bin_s: float, holdoff_s: float
) -> tuple[Floats, Floats, Floats | None]:
    """Y′ and E′, each (parts, bins), and by how much the flux could be lower and higher, if at all.

    Where few shots were live and the light was even, Y and E are as true, and less noisy.
    """
    live, covered, blind, weights = (
        np.asarray(each, dtype=np.float64)
        for each in (sums.live_shots, sums.covered_shots, sums.blind_shots, sums.weights)
    )
    # Each photon's w against that of even light, 1/share, has a mean of 1 if the light was so.
    share = _ratio(live, covered, 0.0)
    first, second = weights * share, sums.squares * share**2
    spread = _spread(first.sum(axis=0), second.sum(axis=0))
    live_shots = live / spread
    bridged = np.zeros_like(blind) if sums.bridged is None else sums.bridged.astype(np.float64)
    counts = _ratio(weights + bridged, covered + blind, 0.0) * live_shots

    weighed = live.sum(axis=0) >= _SCARCE * (covered + blind).sum(axis=0)
    if weighed.all() or _uneven(sums.counts.sum(axis=0), first.sum(axis=0), second.sum(axis=0)):
        weighed[:] = True
    counts, live_s = (
        np.where(weighed, counts, sums.counts),
        np.where(weighed, live_shots, live) * bin_s,
    )
    if not (blind := blind * weighed).any():
        return counts, live_s, None
    shots = (covered + blind).sum(axis=0)
    down_hz = _BRIDGE_DOUBT * _ratio(bridged.sum(axis=0) * weighed, shots * bin_s, 0.0)
    unseen_hz = _UNSEEN_PHOTONS / holdoff_s * _ratio(blind.sum(axis=0), shots, 0.0)
    return counts, live_s, np.array([down_hz, np.maximum(down_hz, unseen_hz)])


def _spread(first: Floats, second: Floats) -> Floats:
    """Σu²/Σu of the relative weights u, over each bin and the photons next to it.

    From a bin's few photons alone, a chance high weight would shorten its E′, and a fit that pools
    bins would then come out low.
    """
    totals = np.zeros((3, len(first) + 1))
    np.cumsum((_ratio(first * first, second, 0.0), first, second), axis=1, out=totals[:, 1:])
    photons = totals[0]
    start = photons.searchsorted(photons[:-1] - _NEIGHBOURS)
    stop = photons.searchsorted(photons[1:] + _NEIGHBOURS, "right") - 1
    return _ratio(totals[2, stop] - totals[2, start], totals[1, stop] - totals[1, start], 1.0)


def _uneven(counts: Floats, first: Floats, second: Floats) -> bool:
    """Whether Σ(u − 1) is clearly above zero in some run of bins."""
    _, _, excess, variance = run_sums(first - counts, second - 2 * first + counts)
    clear = excess * excess > _UNEVEN_SIGMAS**2 * variance
    return bool((clear & (excess > _UNEVEN_SHARE * run_sums(counts, counts)[2])).any())


def _ratio(above: Floats, below: Floats, otherwise: float) -> Floats:
    return np.divide(above, below, out=np.full(above.shape, otherwise), where=below > 0)
