// Fetches the profile on show: the one picked, or else the newest, three times a second at most.

import { Problem, get } from "../api.js";
import { isoTime, parseTime } from "../format.js";
import { SIGNALS } from "../signals.js";
import { analysisKey, onChange, revision, state, update } from "../state.js";
import { loop } from "./loop.js";

const MERGED = ["first_flux_hz", "second_flux_hz", "second_share"];

const wanted = () => JSON.stringify([analysisKey(), state.picked, state.signal]);

let held = { wanted: null, revision: null, moving: false };

const fetchNow = loop(fetchProfile, () => (state.profileFailure ? 2 : 0.33));
onChange(() => [wanted()], fetchNow);

async function fetchProfile() {
  const { analysis, picked, signal, profile } = state;
  if (!analysis || state.failure || (picked === null && !analysis.profiles_fitted)) return;
  const asked = wanted();
  // The count of fits is up to a second old, so a quick run is asked again without waiting for it.
  const news = held.moving || held.revision !== revision();
  const open = picked === null || profile?.state === "pending" || state.acquisition?.input.append;
  if (profile && asked === held.wanted && !(open && news)) return;
  const arrays = ["raw_rate_hz", "active_fraction", "quality_flag", ...SIGNALS[signal].arrays];
  if (analysis.recipe.merge_channel !== null) arrays.push(...MERGED);
  const seen = revision();
  try {
    const found = await (picked
      ? get(`/analyses/${picked.analysis_id}/profiles/${picked.index}`, { arrays })
      : get(`${analysis.path}/profiles/latest`, { ...analysis.query, arrays }));
    if (asked !== wanted()) return;
    const moving = analysis.state === "running" && found.duration_s < 1;
    held = {
      wanted: asked,
      revision: seen,
      moving: moving && found.id !== profile?.id,
    };
    update({ profile: { ...found, signal }, profileFailure: null });
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (asked === wanted()) update({ profileFailure: error });
  }
}

/** Picks the profile that is nearest to a time. */
export function pickAt(time) {
  const distance = (row) => Math.abs(parseTime(row.time) - time) - row.duration_s / 2;
  return pickRound(isoTime(time), (rows) => rows.sort((a, b) => distance(a) - distance(b))[0]);
}

/** Picks the profile before (−1) or after (1) the one on show. */
export function step(by) {
  const { analysis_id, index } = state.picked ?? state.profile;
  if (!state.analysis.query.recipe_id)
    return update({ picked: { analysis_id, index: index + by } });
  const { id, time } = state.profile;
  return pickRound(time, (rows) => rows[rows.findIndex((row) => row.id === id) + by]);
}

/** `choose` is given the last two profiles up to a time, and the next. */
async function pickRound(time, choose) {
  const key = analysisKey();
  const { path, query } = state.analysis;
  const list = (more) => get(`${path}/profiles`, { ...query, ...more });
  try {
    const earlier = (await list({ end: time, limit: 1 })).total;
    const row = choose((await list({ offset: Math.max(earlier - 2, 0), limit: 3 })).items);
    if (!row || key !== analysisKey()) return;
    update({ picked: { analysis_id: row.analysis_id, index: row.index } });
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (key === analysisKey()) update({ profileFailure: error });
  }
}
