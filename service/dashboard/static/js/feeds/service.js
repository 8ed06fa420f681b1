// Polls the service's status and the run on show, and decides which one that is.

import { Problem, get } from "../api.js";
import { resultsOf } from "../results.js";
import { analysisKey, state, update } from "../state.js";
import { loop } from "./loop.js";

const RENEW_COOKIE_MS = 60_000;
const LATEST_OUTAGES = 3;

let renewedAt = -Infinity;
let progressAt = 0;
let zoomedGrid = null;
let choices = 0; // Counts the user's choices, to drop an answer that one has overtaken.

/** Asks now, and not at the next turn. */
export const refresh = loop(poll, () => (state.failure ? 2 : 1));

/** Shows this acquisition (7) or campaign ("c3") until told otherwise. Null follows the newest. */
export function pin(place, key = null) {
  choices += 1;
  const [pinned, chosen] = [place, key].map((each) => each && String(each));
  update({ pinned, chosen });
  const address = [pinned, chosen].filter(Boolean).join("/");
  history.replaceState(null, "", pinned === null ? location.pathname : `#${address}`);
  refresh();
}

export const chooseAnalysis = (key) => pin(state.pinned, key);

/** Asks what the token allows, and renews the cookie that links and images need. */
export async function renewAccess() {
  update({ rights: await get("/access", { cookie: true }) });
  renewedAt = performance.now();
}

function readAddress() {
  const [, place, key] = location.hash.match(/^#(c?[1-9]\d{0,14})(?:\/(r?\d{1,15}))?$/) ?? [];
  pin(place ?? null, key ?? null);
}

async function poll() {
  const asked = choices;
  try {
    if (state.failure || performance.now() - renewedAt > RENEW_COOKIE_MS) await renewAccess();
    const status = await get("/status");
    // After an upgrade this page's own files are out of date.
    if (state.status && state.status.version !== status.version) location.reload();
    const found = await find(status);
    const outages = found.whole ? await outagesOf(found.campaign) : [];
    if (asked !== choices) return;
    show(found);
    update({ status, outages, failure: null, answeredAt: Date.now() / 1000 });
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    update({ failure: error });
    if (error.status === 401) {
      show({});
      update({ rights: null, status: null });
    }
  }
}

async function find(status) {
  const { pinned } = state;
  try {
    if (pinned === null) return await newest(status);
    if (pinned.startsWith("c")) return await wholeOf(await get(`/campaigns/${pinned.slice(1)}`));
    const acquisition = await get(`/acquisitions/${pinned}`);
    return { acquisition, campaign: await campaignOf(acquisition) };
  } catch (error) {
    if (error.status !== 404) throw error;
    pin(null);
    return {};
  }
}

/** Between two repeats no acquisition runs, but the campaign does. */
async function newest({ acquisitions_running: running, campaigns_running: campaigns }) {
  const id = Math.max(0, ...running);
  if (campaigns.length) {
    const campaign = await get(`/campaigns/${Math.max(...campaigns)}`);
    const later = id > campaign.latest_acquisition_id && (await get(`/acquisitions/${id}`));
    return later && !later.campaign_id ? { acquisition: later } : wholeOf(campaign);
  }
  const acquisition = id
    ? await get(`/acquisitions/${id}`)
    : (await get("/acquisitions", { limit: 1 })).items[0];
  const campaign = await campaignOf(acquisition);
  return campaign ? { acquisition, campaign, whole: true } : { acquisition };
}

const campaignOf = (acquisition) =>
  acquisition?.campaign_id ? get(`/campaigns/${acquisition.campaign_id}`) : null;

async function wholeOf(campaign) {
  const id = campaign.latest_acquisition_id;
  return { acquisition: id && (await get(`/acquisitions/${id}`)), campaign, whole: true };
}

/** The latest few, laser stops among them. They are asked for once for each acquisition. */
async function outagesOf({ id, latest_acquisition_id: latest }) {
  if (state.whole && state.campaign.latest_acquisition_id === latest) return state.outages;
  const list = (paging) => get(`/campaigns/${id}/gaps`, { repeats: false, ...paging });
  const { total } = await list({ limit: 1 });
  return (await list({ offset: Math.max(total - LATEST_OUTAGES, 0) })).items;
}

function show({ acquisition = null, campaign = null, whole = false }) {
  const before = state.analysis;
  const keyBefore = analysisKey();
  const analyses = resultsOf(acquisition, whole ? campaign : null);
  // When one run follows another, the page stays with the channel that it showed.
  const analysis =
    analyses.find(({ key }) => key === state.chosen) ??
    analyses.find(({ key }) => key === before?.key) ??
    analyses.find(({ recipe }) => recipe.channel === before?.recipe.channel) ??
    analyses[0] ??
    null;
  const elsewhere = campaign?.id !== state.campaign?.id || !whole || !state.whole;
  update({ acquisition, campaign, whole, analyses, analysis });
  const other = analysisKey() !== keyBefore;
  if (other) {
    update({ profile: null, picked: null, extent: null, image: null, zoomTime: null });
    update({ profileFailure: null, imageFailure: null });
    if (elsewhere) update({ night: null });
  }
  // A zoom outlasts its analysis if the next has the same bins.
  const grid = analysis?.bins && String([analysis.recipe.window_s, analysis.bins]);
  if (grid && grid !== zoomedGrid) {
    zoomedGrid = grid;
    update({ zoomBins: null, zoomValues: null });
  }
  if (other || analysis?.profiles_fitted !== before?.profiles_fitted)
    progressAt = performance.now();
  update({ quietS: (performance.now() - progressAt) / 1000 });
}

addEventListener("hashchange", readAddress);
readAddress();
