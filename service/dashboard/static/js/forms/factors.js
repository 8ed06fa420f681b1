// A field for a maker's deadtime table.

import { text } from "./fields.js";
import { Mistake, parseNumber, showNumber } from "./numbers.js";

/** @param {string} typed */
const parse = (typed) =>
  typed.split(/\s*\n\s*/).map((line, place) => {
    const cells = line.split(/\s*;\s*|,?\s+/);
    const [rate, factor, ...rest] = cells.length > 1 ? cells : line.split(",");
    if (!factor || rest.length) throw new Mistake(`Line ${place + 1} needs a rate and a factor.`);
    return [parseNumber(rate, "MHz"), parseNumber(factor)];
  });

/** @param {number[][]} rows */
const show = (rows) =>
  rows.map(([rate, factor]) => `${showNumber(rate, "MHz")} ${factor}`).join("\n");

/**
 * @param {string} path
 * @param {string} label
 */
export const factors = (path, label) =>
  text(path, label, {
    parse,
    show,
    lines: 3,
    width: "double",
    hint: "In place of the deadtime. On each line, a counted rate in MHz and its factor.",
  });
