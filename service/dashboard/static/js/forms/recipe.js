// The fields of a recipe.

import { get } from "../api.js";
import { number as digits, exact } from "../format.js";
import { GROUPS, SETTINGS, settingOf } from "../settings.js";
import { factors } from "./factors.js";
import { grid, more, select } from "./fields.js";
import { fieldFor, recipeSchema } from "./schema.js";

const MAX_DEADTIME_S = 100e-6;

export const listCalibrations = async () => (await get("/calibrations", { limit: 50 })).items;

/**
 * What makes a recipe's fields, for an acquisition's `input`, or without one for a new run.
 * `at` is the recipe's path in the request.
 */
export async function recipeForm(input) {
  const [schema, calibrations] = await Promise.all([recipeSchema(), listCalibrations()]);
  const applies = (name) =>
    input ? input.recipe_fields.includes(name) : settingOf(name).group !== "counts";
  const names = [...new Set([...Object.keys(SETTINGS), ...Object.keys(schema)])].filter(
    (name) => name in schema && applies(name),
  );

  function field(name, at = "") {
    const [path, { label }] = [at + name, settingOf(name)];
    if (name === "calibration_id") return afterpulseField(path, calibrations);
    if (name === "deadtime_table") return factors(path, label);
    if (name === "deadtime_s") {
      const hint = !input || input.auto_deadtime ? "“auto” measures it." : "";
      return fieldFor(path, name, schema[name], { hint, most: MAX_DEADTIME_S });
    }
    // Numbered inputs are typed: one that has seen no photon yet is not listed.
    if (input?.channels.some((each) => typeof each.name === "string")) {
      const choices = (channels) => channels.map((each) => [each.name, each.label]);
      const counting = input.channels.filter((each) => each.counting);
      const wide = { width: "double" };
      if (name === "channel") return select(path, label, choices(counting), wide);
      if (name === "merge_channel") {
        return select(path, label, [[null, "Nothing"], ...choices(input.channels)], wide);
      }
    }
    return fieldFor(path, name, schema[name]);
  }

  return {
    calibrations,
    some: (...wanted) => wanted.filter((name) => names.includes(name)).map((name) => field(name)),
    all: (at) =>
      Object.entries(GROUPS).flatMap(([group, title]) => {
        const fields = names
          .filter((name) => settingOf(name).group === group)
          .map((name) => field(name, at));
        if (!fields.length) return [];
        return title ? more(title, grid(fields)) : grid(fields);
      }),
  };
}

function afterpulseField(path, calibrations) {
  const afterpulses = calibrations
    .filter((each) => each.afterpulse_probability !== null)
    .map(({ id, channel, afterpulse_probability: share, deadtime_s: deadtime }) => [
      id,
      `Calibration ${id}: channel ${channel}, ${digits(100 * share, 2)} %, ${exact(deadtime, "s")}`,
    ]);
  return select(path, "Remove afterpulses", [[null, "No"], ...afterpulses], {
    width: "double",
    hint: afterpulses.length ? "" : "Calibrate an acquisition first.",
  });
}
