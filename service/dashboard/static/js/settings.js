// What the page calls a recipe's settings. One that is not listed goes by its name in the API.

import { capitalised, count, exact, si, words } from "./format.js";
import { METRES_PER_SECOND_OF_DELAY } from "./grid.js";

/**
 * @typedef {object} Setting
 * @property {string} label
 * @property {keyof typeof GROUPS} group
 * @property {string} [unit] "range" is a delay that may be given as a distance.
 * @property {string} [empty] What leaving it empty means.
 * @property {string} [hint]
 * @property {Record<string, string>} [choices]
 */

export const GROUPS = {
  main: "",
  range: "Range, background and afterpulses",
  detector: "Detector and shots",
  counts: "Counts without tags",
  merge: "The merged channel",
  fit: "Sync and fit",
  other: "Further settings",
};

const MODELS = { poisson: "Poisson (uncorrected)", muller: "Müller" };
const AUTO = { unit: "ns", empty: "auto" };

/** @type {Record<string, Setting>} */
export const SETTINGS = {
  channel: { label: "Channel", group: "main", empty: "0" },
  merge_channel: { label: "Merge with", group: "main", empty: "none" },
  deadtime_s: { label: "Deadtime", group: "main", unit: "ns" },
  bin_s: { label: "Bin width", group: "main", unit: "range", empty: "automatic" },
  window_s: {
    label: "Window",
    group: "main",
    unit: "range",
    hint: "Such as 0 to 3 km, or to 20 µs. Empty: all.",
  },
  shots_per_profile: {
    label: "Shots per profile",
    group: "main",
    hint: "Empty: all; lidar files, each one's.",
  },
  profile_s: { label: "Profile time", group: "main", unit: "s", hint: "In place of shots." },
  model: { label: "Model", group: "main", choices: MODELS },
  basis: { label: "Basis", group: "main", choices: { bins: "Each bin alone" } },
  range_offset_m: { label: "Range offset", group: "range", unit: "m", hint: "Added to ct/2." },
  background_range_m: {
    label: "Background range",
    group: "range",
    unit: "m",
    hint: "Empty: where there is no signal.",
  },
  calibration_id: { label: "Afterpulse calibration", group: "range" },
  holdoff_s: { label: "Hold-off", group: "detector", ...AUTO, hint: "Not used after a detection." },
  gate_s: { label: "Gate", group: "detector", unit: "range", hint: "The detector is off outside." },
  shot_cycle: { label: "Shot cycle", group: "detector", hint: "Takes one shot in each." },
  shot_phase: { label: "Shot phase", group: "detector", hint: "Which one, from 0." },
  deadtime_uncertainty_s: {
    label: "Deadtime uncertainty",
    group: "counts",
    unit: "ns",
    empty: "cautious",
  },
  deadtime_table: { label: "Deadtime table", group: "counts" },
  merge_deadtime_s: { label: "Second deadtime", group: "merge", ...AUTO },
  merge_holdoff_s: { label: "Second hold-off", group: "merge", ...AUTO },
  merge_lag_s: { label: "Analog lag", group: "merge", unit: "ns", empty: "measured" },
  merge_gain: {
    label: "Gain",
    group: "merge",
    empty: "measured",
    hint: "Second over first; analog: mV/MHz.",
  },
  merge_gain_uncertainty: { label: "Gain uncertainty", group: "merge" },
  sync_channel: {
    label: "Sync channel",
    group: "fit",
    empty: "the sync input",
    hint: "T2: the trigger's input.",
  },
  sync_rate_hz: { label: "Fold at", group: "fit", unit: "kHz", hint: "T2 without any trigger." },
  laser_period_s: { label: "Laser period", group: "fit", unit: "µs", empty: "measured" },
  max_order: { label: "Highest Chebyshev order", group: "fit" },
  refit: { label: "Refit on all shots", group: "fit" },
};

/** @type {Record<string, string>} */
const SI_UNITS = { s: "s", m: "m", hz: "Hz" };
const siUnit = (/** @type {string} */ name) => SI_UNITS[name.match(/_([a-z]+)$/)?.[1] ?? ""];

/**
 * @param {string} name
 * @returns {Setting}
 */
export function settingOf(name) {
  const unit = siUnit(name);
  const label = capitalised(words(unit ? name.replace(/_[a-z]+$/, "") : name));
  return SETTINGS[name] ?? { label, group: "other", unit };
}

/**
 * A delay as the distance ct/2.
 * @param {number} delayS
 */
export const asRange = (delayS, digits = 4) =>
  si(delayS * METRES_PER_SECOND_OF_DELAY, "m", digits, true);

/**
 * A setting's value for people.
 * @param {string} name
 * @param {unknown} value
 * @returns {string}
 */
export function showSetting(name, value) {
  if (Array.isArray(value)) {
    if (Array.isArray(value[0])) return `${value.length} rows`;
    return value.map((each) => showSetting(name, each)).join(" to ");
  }
  if (typeof value === "boolean") return value ? "on" : "off";
  if (typeof value !== "number") return typeof value === "string" ? value : JSON.stringify(value);
  if (settingOf(name).unit === "range") return asRange(value);
  const unit = siUnit(name);
  if (unit === "s" && value >= 1) return `${value} s`;
  return unit ? exact(value, unit) : Number.isInteger(value) ? count(value) : String(value);
}
