import { roundStep } from "./ticks.js";

const MEMORY_MS = 30_000;
const MOST_DECADES = 7;

/** Limits that widen at once and narrow only after a while, so that a live axis does not twitch. */
export class SteadyLimits {
  #subject = null;
  #low = null;
  #high = null;

  /** A new `subject` forgets the past. */
  follow(subject, [low, high]) {
    const now = performance.now();
    const lapsed = (limit) => subject !== this.#subject || now - limit.at > MEMORY_MS;
    if (lapsed(this.#low) || low <= this.#low.value) this.#low = { value: low, at: now };
    if (lapsed(this.#high) || high >= this.#high.value) this.#high = { value: high, at: now };
    this.#subject = subject;
    return [this.#low.value, this.#high.value];
  }
}

/** Half decades round two logarithms. */
export function logLimits(low, high) {
  if (!(low <= high)) return [0, 6];
  const top = Math.ceil(2 * high + 0.05) / 2;
  return [Math.max(Math.min(Math.floor(2 * low) / 2, top - 1), top - MOST_DECADES), top];
}

/** Round limits that hold two values, and zero. */
export function linearLimits(low, high) {
  const [bottom, top] = [Math.min(low, 0), Math.max(high, 0)];
  if (!(bottom < top)) return [0, 1];
  const step = roundStep((top - bottom) / 12);
  return [
    bottom < -step / 4 ? Math.floor(bottom / step) * step : bottom,
    Math.ceil((1.03 * top) / step) * step,
  ];
}
