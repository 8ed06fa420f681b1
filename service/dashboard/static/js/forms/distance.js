// A field for delays after the shot, which people may give as ranges: "3 km" or "20 µs".

import { si } from "../format.js";
import { METRES_PER_SECOND_OF_DELAY } from "../grid.js";
import { asRange } from "../settings.js";
import { interval, number } from "./fields.js";
import { Mistake, parseNumber, showNumber } from "./numbers.js";

const UNIT = /(km|m|ps|ns|[µμu]s|ms)$/;

/**
 * Seconds. A number without a unit is in metres.
 * @param {string} typed
 */
export function parseDelay(typed) {
  const unit = typed.match(UNIT)?.[0] ?? "m";
  if (/[^\d.,\s]$/.test(typed.replace(UNIT, "").normalize("NFKC"))) {
    throw new Mistake("Enter a number, in m, km, ns or µs.");
  }
  const value = parseNumber(typed.replace(UNIT, ""), unit.replace(/[μu]/, "µ"));
  return unit.endsWith("m") ? value / METRES_PER_SECOND_OF_DELAY : value;
}

/**
 * In the unit in which it was most likely given: the one that needs the fewest digits.
 * @param {number} delayS
 */
function showDelay(delayS) {
  const metres = showNumber(delayS * METRES_PER_SECOND_OF_DELAY, "m");
  const unit = delayS < 1e-6 ? "ns" : "µs";
  const time = showNumber(delayS, unit);
  return metres.length > time.length ? `${time} ${unit}` : `${metres} m`;
}

/**
 * @param {string} path
 * @param {string} label
 * @param {boolean} pair A start and an end.
 * @param {object} options
 */
export function distance(path, label, pair, options) {
  /** @param {number | number[]} value */
  function echo(value) {
    const delays = [value].flat();
    const times = delays.map((each) => si(each, "s", 4, true));
    return `${delays.map((each) => asRange(each)).join(" to ")}, or ${times.join(" to ")}`;
  }
  const own = { unit: undefined, parse: parseDelay, show: showDelay, echo };
  return (pair ? interval : number)(path, label, { ...options, ...own });
}
