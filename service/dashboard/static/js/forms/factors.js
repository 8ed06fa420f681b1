// A field for a maker's deadtime table.

import { text } from "./fields.js";
import { Mistake, parseNumber, showNumber } from "./numbers.js";

/** @param {string} typed */
export const parseFactors = (typed) =>
  typed.split(/\r\n?|\n/).flatMap((line, place) => {
    // A comma divides the cells only where nothing else does. Otherwise it is a decimal mark.
    const row = line
      .replaceAll('"', "")
      .trim()
      .replace(/[;,\s]+$/, "");
    const cells = row.split(/\s*;\s*|\s*,?\s+/);
    const [rate, factor, ...rest] = cells.length > 1 ? cells : row.split(",");
    if (!row) return [];
    try {
      if (!factor || rest.length) throw new Mistake("Give a rate and a factor.");
      return [[parseNumber(rate, "MHz"), parseNumber(factor)]];
    } catch (error) {
      throw error instanceof Mistake ? new Mistake(`Line ${place + 1}: ${error.message}`) : error;
    }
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
    parse: parseFactors,
    show,
    lines: 3,
    width: "double",
    hint: "In place of the deadtime. On each line, a counted rate in MHz and its factor.",
  });
