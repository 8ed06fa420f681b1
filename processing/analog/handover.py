"""One profile from a counter and its analog twin.

The two share their shot noise, so they cannot be added. The counts hand over to the analog as the
counter's dead share rises, and the blend enters the fit as counts of the same variance.
"""

from dataclasses import replace

import numpy as np

from processing.analog.line import Line, Pair, fit_line
from processing.analog.signal import Analog, running_mean
from processing.arrays import Floats
from processing.doubt import SENSITIVE, untagged
from processing.profiles import Z_95, Histogram, Merged, Quality

HANDOVER = (0.05, 0.13)  # The counter's dead share where the analog enters, and where it is alone
_EXCESS_NOISE = 1.5  # A photomultiplier's pulses vary in height.
_ROUGHNESS = 0.005  # Of the analog from bin to bin, as a share
_NONLINEARITY = 0.01  # One standard deviation
_VAGUEST_GAIN = 0.3


def pair_of(histogram: Histogram, analog: Analog) -> Pair:
    open_s = histogram.total_shots * histogram.grid.bin_s
    return Pair(histogram.total_counts / open_s, analog, open_s)


def corrected(histogram: Histogram) -> tuple[Floats, Floats, Floats]:
    """By bin, the counter's flux (0 where it was never live), its live share, and the doubt."""
    used = histogram.untagged
    assert used is not None
    live_shots = used.live_shots.astype(np.float64)
    flux_hz = used.counts / np.where(live_shots > 0, live_shots * histogram.grid.bin_s, np.inf)
    return flux_hz, live_shots / histogram.total_shots, used.doubt.astype(np.float64)


def find_line(
    histogram: Histogram, analog: Analog, gain: tuple[float, float] | None = None
) -> Line | None:
    """With the data's own gain, unless `gain` (mV per MHz, its error as a share) is surer."""
    flux_hz, _, doubt = corrected(histogram)
    data = pair_of(histogram, analog), flux_hz, doubt[1], histogram.deadtime_s
    own = fit_line(*data)
    if own is not None and own.gain_error > _VAGUEST_GAIN:
        own = None
    if gain is None or (own is not None and own.gain_error < gain[1]):
        return own
    # A gain that these very data contradict is no surer than that.
    conflict = 0.0 if own is None else abs(own.gain / gain[0] - 1) - Z_95 * own.gain_error
    return fit_line(*data, (gain[0], max(gain[1], conflict)))


def hand_over(histogram: Histogram, analog: Analog, line: Line | None) -> Histogram:
    """`histogram` with the blend as what is fitted. Without a line, that is the counts alone."""
    assert histogram.untagged is not None
    shots, bin_s = histogram.total_shots, histogram.grid.bin_s
    counted_hz, live, doubt = corrected(histogram)
    first_hz = np.where(live > 0, counted_hz, np.nan).astype(np.float32)
    if line is None:
        nothing = np.full(live.size, np.nan, np.float32)
        merged = Merged(first_hz, nothing, np.zeros_like(nothing))
        return replace(histogram, untagged=replace(histogram.untagged, merged=merged))

    analog_hz = line.flux_hz(analog.mv)
    dead = np.maximum(running_mean(1 - live, 2), 0.8 * (1 - live))
    share = np.interp(dead, HANDOVER, (0.0, 1.0))
    # Far past its limit a counter can fall silent, so the analog has a say too.
    share[(analog_hz * histogram.deadtime_s > 1) | (doubt[1] > SENSITIVE)] = 1.0
    share[~analog.usable | (analog_hz <= 0)] = 0.0
    doubt[1, analog.clipped & (analog_hz > 2 * counted_hz)] = np.inf

    at = np.flatnonzero(share)
    w, ours, theirs, open_s = share[at], counted_hz[at], analog_hz[at], shots * bin_s
    flux_hz = (1 - w) * ours + w * theirs
    their_variance = _EXCESS_NOISE * flux_hz / open_s + (_ROUGHNESS * flux_hz) ** 2
    their_variance += (line.slope * analog.noise_mv) ** 2
    our_variance = flux_hz / (open_s * np.maximum(live[at], 1e-9))
    variance = ((1 - w) * np.sqrt(our_variance) + w * np.sqrt(their_variance)) ** 2
    their_doubt_hz = Z_95 * np.hypot(line.error_hz(analog.mv[at]), _NONLINEARITY * theirs)
    our_doubt = np.where(w < 1, doubt[:, at], 0.0)
    doubt[:, at] = (1 - w) * our_doubt + w * their_doubt_hz / flux_hz

    live_s, merged_hz = live * open_s, counted_hz.copy()
    live_s[at], merged_hz[at] = flux_hz / variance, flux_hz
    second_hz = np.where(analog.usable, analog_hz, np.nan).astype(np.float32)
    merged = Merged(first_hz, second_hz, share.astype(np.float32))
    flags = histogram.flags.copy()
    flags[share == 1] &= ~np.uint16(Quality.NON_PHYSICAL)
    blend = untagged(merged_hz * live_s, live_s / bin_s, doubt, merged)
    return replace(histogram, flags=flags, untagged=blend)
