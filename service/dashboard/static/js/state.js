// All that the page shows. Feeds and controls call `update`; panels draw from `state`.

import { forBrowser } from "./storage.js";

const SETTINGS = "tauflux.settings";
const CHOICES = {
  signal: ["flux", "range"],
  scale: ["log", "linear"],
  axis: ["range", "delay"],
  span: ["auto", "60", "600", "3600", "21600", "86400", "all"],
};

export const state = {
  rights: null, // From /access
  failure: null, // The Problem of the last poll, if it failed
  answeredAt: null, // When a poll last succeeded, by this computer's clock
  status: null,
  pinned: null, // The acquisition that the user chose; null follows the newest
  analysisId: null, // The analysis that the user chose
  acquisition: null,
  analysis: null,
  quietS: 0, // How long the analysis has gone without a new profile
  extent: null, // Of its settled profiles: { start, end, profileS }
  picked: null, // The index of the profile that the user chose; null shows the newest
  profile: null,
  profileFailure: null,
  image: null,
  imageFailure: null,
  zoomBins: null, // [first, end), in the profile and the image alike
  zoomValues: null,
  zoomTime: null,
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

/** Ids alone would not do: a service that restarts on another database uses them again. */
export const analysisKey = () =>
  state.analysis && `${state.analysis.id} ${state.analysis.created_at}`;

function storedSettings() {
  const stored = new URLSearchParams(forBrowser.getItem(SETTINGS) ?? "");
  return Object.fromEntries(
    Object.entries(CHOICES).map(([name, values]) => [
      name,
      values.includes(stored.get(name)) ? stored.get(name) : values[0],
    ]),
  );
}
