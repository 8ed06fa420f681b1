// All that the page shows. Feeds and controls call `update`; panels draw from `state`.

import { forBrowser } from "./storage.js";

const SETTINGS = "tauflux.settings";
const CHOICES = {
  signal: ["flux", "range"],
  scale: ["log", "linear"],
  axis: ["range", "delay"],
  span: ["auto", "60", "600", "3600", "21600", "86400", "night", "all"],
};

export const state = {
  rights: null, // From /access
  failure: null, // The Problem of the last poll, if it failed
  answeredAt: null, // When a poll last succeeded, by this computer's clock
  status: null,
  pinned: null, // The user's choice: an acquisition "7" or a campaign "c3". Null follows the newest.
  chosen: null, // The key of the analysis that the user chose
  acquisition: null, // Of a whole campaign, the newest
  campaign: null, // The one that the acquisition belongs to
  outages: [], // Its latest
  whole: false, // Whether the charts show all of it
  analyses: [], // As in results.js
  analysis: null,
  quietS: 0, // How long the analysis has gone without a new profile
  extent: null, // Of its settled profiles: { start, end, profileS }
  picked: null, // The user's choice of profile: { analysis_id, index }. Null shows the newest
  profile: null,
  profileFailure: null,
  image: null,
  imageFailure: null,
  zoomBins: null, // [first, end), in the profile and the image alike
  zoomValues: null,
  zoomTime: null,
  night: null, // The date that the user chose
  ...storedSettings(),
};

const listeners = [];
let due = false;

export const onUpdate = (listener) => listeners.push(listener);

export function update(changes) {
  Object.assign(state, changes);
  if (due) return;
  due = true;
  queueMicrotask(() => {
    due = false;
    for (const listener of listeners) listener();
  });
}

/** Calls `listener` after those updates that change one of the values that `select` lists. */
export function onChange(select, listener) {
  let before = null;
  onUpdate(() => {
    const now = select();
    if (before?.every((value, place) => Object.is(value, now[place]))) return;
    before = now;
    listener();
  });
}

/** Changes a way of looking, which this browser remembers. */
export function choose(setting, value) {
  update({ [setting]: value });
  const kept = Object.keys(CHOICES).map((name) => [name, state[name]]);
  forBrowser.setItem(SETTINGS, new URLSearchParams(kept));
}

export const canWrite = () => state.rights?.access === "write";

export const analysisKey = () => state.analysis?.identity;

/** The campaign or the acquisition on show. */
export const subject = () => (state.whole ? state.campaign : state.acquisition);

export const longitude = () => subject()?.metadata.longitude_deg;

/** Changes whenever a profile is added or replaced. */
export function revision() {
  const { analysis, acquisition } = state;
  return String([analysis.profiles_fitted, analysis.profiles_failed, acquisition?.input.files]);
}

function storedSettings() {
  const stored = new URLSearchParams(forBrowser.getItem(SETTINGS) ?? "");
  return Object.fromEntries(
    Object.entries(CHOICES).map(([name, values]) => [
      name,
      values.includes(stored.get(name)) ? stored.get(name) : values[0],
    ]),
  );
}
