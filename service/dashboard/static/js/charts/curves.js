// A profile's arrays as the curves that are drawn. Null is a gap.

import { SIGNALS } from "../signals.js";
import { linearLimits, logLimits } from "./limits.js";

const FAR_BELOW = -40; // Where a log axis puts the end of an interval that reaches zero

/** The values by bin, in the signal's own unit. */
export function valuesOf(profile, grid) {
  const { arrays, signal } = profile;
  const [corrected, lower, upper] = SIGNALS[signal].arrays.map((name) => arrays[name]);
  const rangeCorrected = (rate, bin) => {
    const range = grid.rangeAt(bin + 0.5);
    return rate === null || range <= 0 ? null : (rate - (profile.background_hz ?? 0)) * range ** 2;
  };
  const asSignal = (rates) => (signal === "range" ? rates?.map(rangeCorrected) : rates);
  return {
    raw: asSignal(arrays.raw_rate_hz),
    first: asSignal(arrays.first_flux_hz), // These three belong to a merge.
    second: asSignal(arrays.second_flux_hz),
    share: arrays.second_share,
    corrected,
    lower,
    upper,
    active: arrays.active_fraction,
    flags: arrays.quality_flag,
  };
}

/** The same as heights on the chart. A log axis has no place for a value of zero or less. */
export function curvesOf({ raw, first, second, corrected, lower, upper }, scale) {
  const height = (value) => (scale !== "log" ? value : value > 0 ? Math.log10(value) : null);
  const top = upper.map((value, bin) => (lower[bin] === null ? null : height(value)));
  return {
    raw: raw.map(height),
    first: first?.map(height),
    second: second?.map(height),
    corrected: corrected.map(height),
    upper: top,
    lower: lower.map((value, bin) => (top[bin] === null ? null : (height(value) ?? FAR_BELOW))),
  };
}

/** Limits that hold the curves in these bins. A flagged value is too uncertain to set them. */
export function limitsOf({ raw, corrected }, flags, [first, end], scale) {
  const trusted = flags.slice(first, end).includes(0);
  const heights = [];
  for (let bin = first; bin < end; bin++) {
    if (raw[bin] !== null) heights.push(raw[bin]);
    if (corrected[bin] !== null && !(trusted && flags[bin])) heights.push(corrected[bin]);
  }
  const sorted = Float64Array.from(heights).sort();
  if (scale !== "log") return linearLimits(sorted[0], sorted.at(-1));
  return logLimits(sorted[Math.floor(0.02 * sorted.length)] - 0.2, sorted.at(-1));
}
