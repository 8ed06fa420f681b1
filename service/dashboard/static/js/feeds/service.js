// Polls the service's status and the acquisition on show, and decides which one that is.

import { Problem, get } from "../api.js";
import { analysisKey, state, update } from "../state.js";
import { loop } from "./loop.js";

const RENEW_COOKIE_MS = 60_000;

let renewedAt = -Infinity;
let progressAt = 0;
let zoomedGrid = null;
let choices = 0; // Counts the user's choices, to drop an answer that one has overtaken.

/** Asks now, and not at the next turn. */
export const refresh = loop(poll, () => (state.failure ? 2 : 1));

/** Shows this acquisition until told otherwise. Null follows the newest. */
export function pin(acquisitionId, analysisId = null) {
  choices += 1;
  update({ pinned: acquisitionId, analysisId });
  const place = [acquisitionId, analysisId].filter((id) => id !== null).join("/");
  history.replaceState(null, "", acquisitionId === null ? location.pathname : `#${place}`);
  refresh();
}

export const chooseAnalysis = (id) => pin(state.pinned, id);

/** Asks what the token allows, and renews the cookie that links and images need. */
export async function renewAccess() {
  update({ rights: await get("/access", { cookie: true }) });
  renewedAt = performance.now();
}

function readAddress() {
  const [, acquisitionId, analysisId] = location.hash.match(/^#(\d{1,15})(?:\/(\d{1,15}))?$/) ?? [];
  pin(Number(acquisitionId) || null, Number(analysisId) || null);
}

async function poll() {
  const asked = choices;
  try {
    if (state.failure || performance.now() - renewedAt > RENEW_COOKIE_MS) await renewAccess();
    const status = await get("/status");
    // After an upgrade this page's own files are out of date.
    if (state.status && state.status.version !== status.version) location.reload();
    const acquisition = await findAcquisition(status);
    if (asked !== choices) return;
    show(acquisition);
    update({ status, failure: null, answeredAt: Date.now() / 1000 });
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    update({ failure: error });
    if (error.status === 401) {
      show(null);
      update({ rights: null, status: null });
    }
  }
}

async function findAcquisition(status) {
  const id = state.pinned ?? Math.max(0, ...status.acquisitions_running);
  if (!id) return (await get("/acquisitions", { limit: 1 })).items[0] ?? null;
  try {
    return await get(`/acquisitions/${id}`);
  } catch (error) {
    if (error.status !== 404) throw error;
    pin(null);
    return null;
  }
}

function show(acquisition) {
  const before = state.analysis;
  const keyBefore = analysisKey();
  const analyses = acquisition?.analyses ?? [];
  // When one run follows another, the page stays with the channel that it showed.
  const analysis =
    analyses.find(({ id }) => id === state.analysisId) ??
    analyses.find(({ id }) => id === before?.id) ??
    analyses.find(({ recipe }) => recipe.channel === before?.recipe.channel) ??
    analyses[0] ??
    null;
  update({ acquisition, analysis });
  const other = analysisKey() !== keyBefore;
  if (other) {
    update({ profile: null, picked: null, extent: null, image: null, zoomTime: null });
    update({ profileFailure: null, imageFailure: null });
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
