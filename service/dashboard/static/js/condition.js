// Whether what the page shows is live, and if not, why not.

import { capitalised, dateTime, duration, parseTime, sentence } from "./format.js";
import { state } from "./state.js";

const PATIENCE_S = 10;

/** How an acquisition stands: { label, tone }. */
export function standing({ state: stage, stop_reason: reason }) {
  if (stage === "running") return { label: "Running", tone: "good" };
  if (reason === "disk_full") return { label: "Disk full", tone: "bad" };
  if (stage === "done") return { label: "Finished" };
  return { label: capitalised(stage), tone: stage === "failed" ? "bad" : "warning" };
}

/** { label, tone }, with a `banner` whenever the charts could be mistaken for the present. */
export function condition() {
  const { failure, status, acquisition, analysis, quietS, answeredAt } = state;
  if (failure?.status === 401) return { label: "Signed out", tone: "warning" };
  if (failure) {
    const since = answeredAt ? ` Nothing here has changed since ${dateTime(answeredAt)}.` : "";
    const banner = `${sentence(failure.message)}${since} Trying again…`;
    return { label: "Disconnected", tone: "bad", banner };
  }
  if (!status) return { label: "Connecting" };
  if (!acquisition) return { label: "Idle" };
  if (acquisition.state !== "running") {
    return analysis?.state === "running" ? { label: "Analysing" } : standing(acquisition);
  }
  const stale = (banner) => ({ label: "Stale", tone: "warning", banner });
  if (analysis && analysis.state !== "running") {
    return stale(`The run goes on, but this analysis has ended (${analysis.state}).`);
  }
  if (!state.extent || !state.profile) return { label: "Recording", tone: "good" };
  // A slow replay or simulation takes longer over a profile than the profile lasts.
  const profileS = state.extent.profileS;
  if (quietS > PATIENCE_S + (2 * profileS) / Math.min(acquisition.source.speed ?? 1, 1)) {
    return stale(`No new profile for ${duration(quietS)}, although the run goes on.`);
  }
  if (state.profileFailure) {
    return stale(`The profile cannot be read: ${state.profileFailure.message}.`);
  }
  if (lagS() > PATIENCE_S + 2 * profileS) {
    const banner = `The fits are ${duration(lagS())} behind the recording.`;
    return { label: "Behind", tone: "warning", banner };
  }
  return state.picked === null ? { label: "Live", tone: "good" } : { label: "Paused" };
}

/** How much has been recorded and not yet fitted. Gaps can only make it seem less. */
function lagS() {
  const { acquisition, analysis, extent } = state;
  const pending = analysis.profiles_total - analysis.profiles_fitted - analysis.profiles_failed;
  const began = acquisition.started_at ? parseTime(acquisition.started_at) : 0;
  return Math.max(pending * extent.profileS, began + acquisition.recorded_s - extent.end);
}
