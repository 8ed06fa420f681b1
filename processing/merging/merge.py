"""One likelihood for two counters: Y₁ + Y₂ in the live time E₁ + g·E₂."""

import math
from dataclasses import dataclass, replace

import numpy as np

from processing.arrays import Bools, Floats
from processing.errors import InputError
from processing.fitting import fit_profile
from processing.fitting.likelihood import observe
from processing.merging.gain import Gain, Line, fit_line
from processing.profiles import Z_95, Fit, FitOptions, Histogram, Merged, Model, Quality, Untagged

# Where a channel has one of these and the other has none, the other takes over.
_UNSOUND = np.uint16(
    Quality.SATURATED
    | Quality.NON_PHYSICAL
    | Quality.SHADOWED
    | Quality.UNSTEADY
    | Quality.DEADTIME_SENSITIVE
    | Quality.DETECTOR_MISFIT
)
# As its active fraction falls through these, a channel's every fault is magnified: it fades out.
_FADE = (0.0, 0.05, 0.15)
_LIVE_FOR_GAIN = 0.3
_ROUGH, _STRAIN = 0.05, 0.015  # A gain this rough turns to deader bins, at this added doubt.
_DEFAULTS = FitOptions()


@dataclass(frozen=True, eq=False)
class _Channel:
    histogram: Histogram
    counts: Floats  # (parts, bins)
    live_s: Floats
    alone: Fit
    sound: Bools
    live: Floats  # The least active fraction within the last deadtime

    @classmethod
    def of(cls, histogram: Histogram, model: Model) -> "_Channel":
        from scipy.ndimage import minimum_filter1d

        histogram = replace(histogram, second=None)
        alone = fit_profile(histogram, FitOptions(model))
        data = observe(histogram, model)
        sound = (alone.flags & _UNSOUND == 0) & (data.live_s.sum(axis=0) > 0)
        # Behind a bright edge all shots wake together, and for a moment the detector looks well.
        back = min(math.ceil(histogram.deadtime_s / histogram.grid.bin_s), histogram.grid.bins) + 1
        live = minimum_filter1d(histogram.active_fraction, back, origin=(back - 1) // 2)
        return cls(histogram, data.counts, data.live_s, alone, sound, live)


def measure_gain(first: Histogram, second: Histogram, model: Model = Model.DEADTIME) -> Gain | None:
    """None unless both channels saw enough of a signal, beside their backgrounds."""
    line = _line(_Channel.of(first, model), _Channel.of(second, model), None)
    return None if line is None else line.gain


def fit_merged(
    first: Histogram, second: Histogram, options: FitOptions = _DEFAULTS, gain: Gain | None = None
) -> Fit:
    """The flux in the first channel's scale, with the first channel's background.

    `gain` is what is known beforehand. With none, and none that these histograms can tell, the
    fit is the first channel's alone.
    """
    if first.grid != second.grid or not np.array_equal(first.shots > 0, second.shots > 0):
        raise InputError("channels to merge need the same bins and shots", "merge_channel")
    one, two = _Channel.of(first, options.model), _Channel.of(second, options.model)
    if (line := _line(one, two, gain)) is None:
        fit = fit_profile(one.histogram, options)
        nothing = np.zeros_like(fit.flux_hz)
        return replace(fit, merged=Merged(one.alone.flux_hz, nothing * np.nan, nothing))

    ratio, offset_hz = line.gain.ratio, line.offset_hz
    second_hz = two.alone.flux_hz / ratio - offset_hz
    use_one, use_two = _uses(one, two, line)
    # The second's counts lose their own background's share, and are left out where that is large.
    pilot_hz = np.nan_to_num(np.where(use_one == 1, one.alone.flux_hz, second_hz)).clip(1e-9)
    apart = (abs(offset_hz) + 2 * line.error_hz(np.zeros(1))) / pilot_hz
    use_two = use_two * np.maximum(np.clip(1 - 5 * apart, 0, 1), 1 - use_one)
    signal = pilot_hz / np.maximum(pilot_hz + offset_hz, pilot_hz / 2)
    live_one, live_two = use_one * one.live_s, use_two * ratio * two.live_s
    share = live_two.sum(axis=0) / np.maximum((live_one + live_two).sum(axis=0), 1e-300)
    counts = use_one * one.counts + use_two * signal * two.counts
    live_shots = ((live_one + live_two) / first.grid.bin_s).astype(np.float32)
    both = Histogram(
        first.grid,
        first.deadtime_s,
        first.shots[first.shots > 0],
        counts,
        live_shots,
        first.flags * (share < 1) | second.flags * (share > 0),
        background=first.background,
    )
    if first.untagged is not None and second.untagged is not None:
        doubt = sum(
            np.where(part > 0, each.doubt, 0) * part
            for each, part in ((first.untagged, 1 - share), (second.untagged, share))
        )
        untagged = Untagged(counts[0], live_shots[0], np.asarray(doubt, np.float32))
        both = replace(both, untagged=untagged)
    fit = fit_profile(both, replace(options, model=Model.DEADTIME))
    # Live time in the first channel's scale says nothing of saturation: each channel's own does.
    flags = fit.flags & ~np.uint16(Quality.SATURATED)
    flags |= _UNSOUND & (one.alone.flags * (share < 1) | two.alone.flags * (share > 0))
    fit = replace(fit, flags=flags)
    merged = Merged(one.alone.flux_hz, second_hz.astype(np.float32), share.astype(np.float32))
    return replace(_widened(fit, line, share), merged=merged)


def _line(one: _Channel, two: _Channel, known: Gain | None) -> Line | None:
    """From the bins in which both channels are far from their limits, if those can tell it."""
    live = np.minimum(one.live, two.live)
    line = _line_in(one.sound & two.sound & (live > _LIVE_FOR_GAIN), one, two, known)
    if line is not None and line.gain.uncertainty < _ROUGH * line.gain.ratio:
        return line
    strained = _line_in(one.sound & two.sound, one, two, None)
    if strained is None:
        return line
    ratio = strained.gain.ratio
    gain = Gain(ratio, math.hypot(strained.gain.uncertainty, _STRAIN * ratio))
    if line is not None and line.gain.uncertainty / line.gain.ratio < 2 * gain.uncertainty / ratio:
        return line
    return replace(strained, gain=gain)


def _line_in(good: Bools, one: _Channel, two: _Channel, known: Gain | None) -> Line | None:
    counts = np.stack([each.counts.sum(axis=0)[good] for each in (one, two)])
    live_s = np.stack([each.live_s.sum(axis=0)[good] for each in (one, two)])
    periods = [each.histogram.background for each in (one, two)]
    if periods[0] is not None and periods[1] is not None and periods[0].grid == periods[1].grid:
        # The dim rest of the period pins the backgrounds, where the window holds only signal.
        coarse, (start_s, end_s) = periods[0].grid, one.histogram.grid.window_s
        rest = np.abs(coarse.delay_s - (start_s + end_s) / 2) > (end_s - start_s + coarse.bin_s) / 2
        for period in filter(None, periods):
            rest &= (period.active_fraction > 0.95) & (period.flags == 0)
        counts = np.hstack((counts, [p.total_counts[rest] for p in filter(None, periods)]))
        live_s = np.hstack((live_s, [p.live_s.sum(axis=0)[rest] for p in filter(None, periods)]))
    return fit_line(counts, live_s, known)


def _uses(one: _Channel, two: _Channel, line: Line) -> tuple[Floats, Floats]:
    """How far each channel counts, by bin: fully, unless it is in trouble and the other is not."""
    bounds_hz = [
        np.stack((one.alone.lower_hz, one.alone.upper_hz)),
        np.stack((two.alone.lower_hz, two.alone.upper_hz)) / line.gain.ratio - line.offset_hz,
    ]
    brighter = int(line.gain.ratio > 1)
    channel, least_hz = (one, two)[brighter], bounds_hz[1 - brighter][0]
    # No detector counts too few unless it is overwhelmed, whatever its own tags suggest.
    bright = least_hz * max(line.gain.ratio, 1) * channel.histogram.deadtime_s > 1
    margin = 1.2 + 3 * line.gain.uncertainty / line.gain.ratio
    overwhelmed = bright & (least_hz > margin * bounds_hz[brighter][1])
    health = np.interp(np.stack((one.live, two.live)), _FADE, (1e-4, 0.02, 1))
    health[~np.stack((one.sound, two.sound))] *= 1e-6
    health[brighter, overwhelmed] *= 1e-12
    uses = health / health.max(axis=0)
    uses[uses < 0.05] = 0
    return uses[0], uses[1]


def _widened(fit: Fit, line: Line, share: Floats) -> Fit:
    """By the line's error, as far as the flux rests on the second channel."""
    spread_hz = Z_95 * share * np.nan_to_num(line.error_hz(fit.flux_hz.astype(np.float64)))
    lower_hz = np.fmax(fit.flux_hz - np.hypot(fit.flux_hz - fit.lower_hz, spread_hz), 0)
    upper_hz = fit.flux_hz + np.hypot(fit.upper_hz - fit.flux_hz, spread_hz)
    upper_hz = np.where(np.isnan(fit.flux_hz), fit.upper_hz, upper_hz)
    return replace(fit, lower_hz=lower_hz.astype(np.float32), upper_hz=upper_hz.astype(np.float32))
