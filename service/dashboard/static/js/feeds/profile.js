// Fetches the profile on show: the one picked, or else the newest, three times a second at most.

import { Problem, get } from "../api.js";
import { isoTime, parseTime } from "../format.js";
import { SIGNALS } from "../signals.js";
import { analysisKey, onChange, state, update } from "../state.js";
import { loop } from "./loop.js";

const wanted = () => `${analysisKey()} ${state.picked} ${state.signal}`;

let held = { wanted: null, fitted: 0, moving: false };

const fetchNow = loop(fetchProfile, () => (state.profileFailure ? 2 : 0.33));
onChange(() => [wanted()], fetchNow);

async function fetchProfile() {
  const { analysis, picked, signal, profile } = state;
  if (!analysis || state.failure || (picked === null && !analysis.profiles_fitted)) return;
  const asked = wanted();
  // The count of fits is up to a second old, so a quick run is asked again without waiting for it.
  const news = held.moving || held.fitted !== analysis.profiles_fitted;
  const open = picked === null || profile?.state === "pending";
  if (profile && asked === held.wanted && !(open && news)) return;
  const arrays = ["raw_rate_hz", "active_fraction", "quality_flag", ...SIGNALS[signal].arrays];
  try {
    const found = await get(`/analyses/${analysis.id}/profiles/${picked ?? "latest"}`, { arrays });
    if (asked !== wanted()) return;
    const moving = analysis.state === "running" && found.duration_s < 1;
    held = {
      wanted: asked,
      fitted: analysis.profiles_fitted,
      moving: moving && found.index !== profile?.index,
    };
    update({ profile: { ...found, signal }, profileFailure: null });
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (asked === wanted()) update({ profileFailure: error });
  }
}

/** Picks the profile that is nearest to a time. */
export async function pickAt(time) {
  const key = analysisKey();
  const path = `/analyses/${state.analysis.id}/profiles`;
  const distance = (row) => Math.abs(parseTime(row.time) - time) - row.duration_s / 2;
  try {
    const earlier = (await get(path, { end: isoTime(time), limit: 1 })).total;
    const { items } = await get(path, { offset: Math.max(earlier - 1, 0), limit: 2 });
    const [nearest] = items.sort((a, b) => distance(a) - distance(b));
    if (nearest && key === analysisKey()) update({ picked: nearest.index });
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (key === analysisKey()) update({ profileFailure: error });
  }
}
