// Names that tell analyses apart: the channel, and then whatever differs from the others'.

import { settingOf, showSetting } from "./settings.js";

/** @import { Recipe, Results } from "./types.js" */

/** @type {Record<string, string>} */
const METHODS = { chebyshev: "Chebyshev", poisson: "Poisson", muller: "Müller" };

/** @param {number | string} channel */
export const channelName = (channel) =>
  /^\d+$/.test(String(channel)) ? `channel ${channel}` : String(channel);

/** @param {Recipe} recipe */
export const mergedChannels = ({ channel, merge_channel: second }) =>
  [channel, second].map(channelName);

/** @param {Recipe} recipe */
const channelsOf = ({ channel, merge_channel: second }) =>
  channelName(channel) + (second === null ? "" : ` + ${second}`);

/**
 * @param {Results} results
 * @param {Results[]} among
 */
export function labelOf({ id, query, recipe, requested, state }, among) {
  const rivals = among.filter((each) => channelsOf(each.recipe) === channelsOf(recipe));
  const differs = (/** @type {string} */ name) =>
    rivals.some((each) => JSON.stringify(each.requested[name]) !== JSON.stringify(requested[name]));
  const marks = Object.entries(requested)
    .filter(([name, value]) => value !== null && !name.endsWith("channel") && differs(name))
    .filter(([name]) => name !== "model")
    .map(([name, value]) => mark(name, value));
  const parts = [channelsOf(recipe), METHODS[recipe.model], ...marks].filter(Boolean);
  if (differs("sync_channel")) parts.push(mark("sync_channel", requested.sync_channel ?? "input"));
  const ending = state === "failed" || state === "cancelled" ? ` (${state})` : "";
  return `${query.recipe_id ? "R" : ""}${id}: ${parts.join(", ")}${ending}`;
}

/**
 * @param {string} name
 * @param {unknown} value
 */
function mark(name, value) {
  const shown = showSetting(name, value);
  if (name === "basis") return METHODS[shown] ?? shown;
  if (name === "shots_per_profile") return `${shown} shots`;
  if (name === "window_s" || name === "profile_s") return shown;
  return `${name === "deadtime_s" ? "τ" : settingOf(name).label.toLowerCase()} ${shown}`;
}
