// The recipe's fields follow from the service's own description of it. So a new setting has a
// field without any change here, and the form drops none.

import { Problem, getDescription } from "../api.js";
import { capitalised } from "../format.js";
import { settingOf } from "../settings.js";
import { distance } from "./distance.js";
import { check, interval, number, select, text } from "./fields.js";
import { Mistake } from "./numbers.js";

/** @import { Schema } from "../types.js" */
/** @typedef {Schema & { kinds: Schema[] }} Property With its alternatives, but for null */

/** @type {Record<string, Property> | undefined} */
let known;

/** The recipe's properties by name. */
export async function recipeSchema() {
  if (known) return known;
  /** @type {Record<string, Schema>} */
  const schemas = (await getDescription()).components.schemas;
  if (!schemas.Recipe?.properties) throw new Problem(500, "the service describes no recipe");
  const resolved = (/** @type {Schema} */ each) =>
    schemas[each.$ref?.split("/").at(-1) ?? ""] ?? each;
  const entries = Object.entries(schemas.Recipe.properties).map(([name, property]) => {
    const kinds = (property.anyOf ?? [property])
      .map(resolved)
      .filter(({ type }) => type !== "null");
    return [name, { ...property, kinds }];
  });
  return (known = /** @type {Record<string, Property>} */ (Object.fromEntries(entries)));
}

/**
 * @param {string} path
 * @param {string} name
 * @param {Property} property
 * @param {object} more Further options for the field.
 * @returns {HTMLElement}
 */
export function fieldFor(path, name, { kinds, default: usual, description }, more = {}) {
  const { label, group, choices = {}, ...setting } = settingOf(name);
  const options = {
    empty: usual == null ? undefined : String(usual),
    hint: group === "other" ? description : undefined,
    ...setting,
    ...more,
  };
  const [kind, ...others] = kinds;
  const numeric = (/** @type {Schema} */ { type }) => type === "number" || type === "integer";
  const pair = kind.prefixItems?.length === 2 && kind.prefixItems.every(numeric);
  const words = Object.fromEntries(others.map((each) => [each.const, each.const]));
  if (others.every((each) => each.const)) {
    if (setting.unit === "range") return distance(path, label, pair, options);
    if (pair) return interval(path, label, options);
    if (kind.type === "boolean") return check(path, label, { ...options, value: usual });
    if (numeric(kind)) {
      return number(path, label, { ...options, words, whole: kind.type === "integer" });
    }
    if (kind.enum) {
      const offered = kind.enum.map((value) => [value, choices[value] ?? capitalised(value)]);
      return select(path, label, usual == null ? [[null, "Default"], ...offered] : offered, {
        ...options,
        value: usual,
      });
    }
  }
  return text(path, label, { ...options, parse: parseAnything, show: showAnything });
}

/**
 * JSON, in which a single word needs no quotes.
 * @param {string} typed
 */
function parseAnything(typed) {
  try {
    return JSON.parse(typed);
  } catch {
    if (/^[[{"]/.test(typed)) throw new Mistake("This is no valid JSON.");
    return typed;
  }
}

const showAnything = (/** @type {unknown} */ value) =>
  typeof value === "string" && /^[a-z]/i.test(value) ? value : JSON.stringify(value);
