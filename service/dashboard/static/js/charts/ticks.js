// Where the ticks of an axis go. Each function gives [value, label] pairs.

import { clock, isoTime, prefixFor } from "../format.js";

const TIME_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200];
const DAY_S = 86400;

/** The smallest of 1, 2, 5, 10... that is no less than `least`. */
export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].find((factor) => factor * decade >= least) * decade;
}

function multiples(min, max, step) {
  const first = Math.ceil(min / step - 1e-6);
  const length = Math.floor(max / step + 1e-6) - first + 1;
  return Array.from({ length }, (_, place) => (first + place) * step);
}

export const linearTicks = (min, max, most, label) =>
  multiples(min, max, roundStep((max - min) / Math.max(most, 2))).map((at) => [at, label(at)]);

/** For an axis that holds log10 of the values. */
export function logTicks(min, max, most, label) {
  if (max - min < 2) {
    const ticks = linearTicks(10 ** min, 10 ** max, most / (1 + max - min), label);
    return ticks.filter(([at]) => at > 0).map(([at, text]) => [Math.log10(at), text]);
  }
  const step = Math.ceil((max - min) / Math.max(most, 2));
  return multiples(min, max, step).map((power) => [power, label(10 ** power)]);
}

/** For an axis that holds positions among the bins, labelled by range or by delay. */
export function binTicks(min, max, most, grid, kind) {
  const [valueAt, unit] = kind === "range" ? [grid.rangeAt, "m"] : [grid.delayAt, "s"];
  const [low, high] = [valueAt(min), valueAt(max)];
  const largest = Math.max(Math.abs(low), Math.abs(high));
  const { factor, prefix } = prefixFor(unit === "m" ? Math.max(largest, 1) : largest);
  const label = (value) =>
    `${Number((value / factor).toPrecision(10))} ${prefix}${unit}`.replace("-", "−");
  return linearTicks(low, high, most, label).map(([value, text]) => [
    min + ((value - low) / (high - low)) * (max - min),
    text,
  ]);
}

export function timeTicks(min, max, most) {
  const least = (max - min) / Math.max(most, 3);
  const step =
    least < 0.5
      ? roundStep(least)
      : (TIME_STEPS_S.find((each) => each >= least) ?? roundStep(least / DAY_S) * DAY_S);
  const label = (time) => {
    if (step < 60) return clock(time, Math.max(Math.ceil(-Math.log10(step) - 1e-9), 0));
    return time % DAY_S ? clock(time).slice(0, 5) : isoTime(time).slice(0, 10);
  };
  return multiples(min, max, step).map((time) => [time, label(time)]);
}
