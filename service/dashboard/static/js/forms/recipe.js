// The fields of a recipe.

import { get } from "../api.js";
import { number as digits, exact, si } from "../format.js";
import { METRES_PER_SECOND_OF_DELAY } from "../grid.js";
import { check, grid, interval, more, number, select } from "./fields.js";

const MODELS = [
  ["deadtime", "Deadtime"],
  ["poisson", "Poisson (uncorrected)"],
  ["muller", "Müller"],
];
const BASES = [
  ["spline", "Spline"],
  ["chebyshev", "Chebyshev"],
  ["bins", "Each bin alone"],
];
const MAX_DEADTIME_S = 100e-6;

const asRange = (delay) => si(delay * METRES_PER_SECOND_OF_DELAY, "m", 3, true);

export function analysisName({ id, recipe, state }) {
  const model = { deadtime: "", poisson: "Poisson ", muller: "Müller " }[recipe.model];
  const basis = recipe.basis === "chebyshev" ? "Chebyshev" : recipe.basis;
  const ending = state === "failed" || state === "cancelled" ? ` (${state})` : "";
  return `${id}: channel ${recipe.channel}, ${model}${basis}${ending}`;
}

export const listCalibrations = async () => (await get("/calibrations", { limit: 50 })).items;

export const deadtimeField = (path, options) =>
  number(path, "Deadtime", { unit: "ns", most: MAX_DEADTIME_S, ...options });

export const methodFields = (at = "") => [
  select(`${at}model`, "Model", MODELS),
  select(`${at}basis`, "Basis", BASES),
];

export const syncFields = (at = "") => [
  number(`${at}sync_channel`, "Sync channel", {
    whole: true,
    empty: "the sync input",
    hint: "T2: the trigger's input.",
  }),
  number(`${at}sync_rate_hz`, "Fold at", { unit: "kHz", hint: "T2 without any trigger." }),
];

/** `at` is the recipe's path in the request. A histogram has no tags, so fewer fields apply. */
export function recipeFields(calibrations, { at = "", tags = true } = {}) {
  const afterpulses = calibrations
    .filter((each) => each.afterpulse_probability !== null)
    .map(({ id, channel, afterpulse_probability: share, deadtime_s: deadtime }) => [
      id,
      `Calibration ${id}: channel ${channel}, ${digits(100 * share, 2)} %, ${exact(deadtime, "s")}`,
    ]);
  return [
    grid(
      tags && number(`${at}channel`, "Channel", { whole: true, empty: "0" }),
      deadtimeField(`${at}deadtime_s`, {
        words: tags ? { auto: "auto" } : {},
        hint: tags ? "“auto” measures it." : "",
        required: `Enter the detector's deadtime${tags ? ", or “auto”" : ""}.`,
      }),
      interval(`${at}window_s`, "Window", {
        unit: "ns",
        hint: "Delay after the shot. Empty: all of it.",
        echo: (window) => window.map(asRange).join(" to "),
      }),
      number(`${at}bin_s`, "Bin width", { unit: "ns", empty: "automatic", echo: asRange }),
      tags &&
        number(`${at}shots_per_profile`, "Shots per profile", { whole: true, empty: "all in one" }),
      methodFields(at),
    ),
    more(
      "Range, background and afterpulses",
      grid(
        number(`${at}range_offset_m`, "Range offset", {
          unit: "m",
          empty: "0",
          hint: "Added to ct/2.",
        }),
        interval(`${at}background_range_m`, "Background range", {
          unit: "m",
          hint: "Empty: the fit's own background.",
        }),
        select(`${at}calibration_id`, "Remove afterpulses", [[null, "No"], ...afterpulses], {
          width: "double",
          hint: afterpulses.length ? "" : "Calibrate an acquisition first.",
        }),
      ),
    ),
    more(
      "Sync and fit",
      grid(
        tags && syncFields(at),
        number(`${at}max_order`, "Highest Chebyshev order", { whole: true, empty: "12" }),
        check(`${at}refit`, "Fit again on all shots once the complexity is chosen", {
          value: true,
        }),
      ),
    ),
  ];
}
