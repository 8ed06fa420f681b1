// Whether what the page shows is live, and if not, why not.

import { capitalised, dateTime, duration, parseTime, plural, sentence } from "./format.js";
import { state, subject } from "./state.js";

const PATIENCE_S = 10;

/** How an acquisition or a campaign stands: { label, tone }. */
export function standing({ state: stage, stop_reason: reason }) {
  if (stage === "running") return { label: "Running", tone: "good" };
  if (reason === "disk_full") return { label: "Disk full", tone: "bad" };
  if (stage === "done" || stage === "stopped") return { label: "Finished" };
  return { label: capitalised(stage), tone: stage === "interrupted" ? "warning" : "bad" };
}

/**
 * { label, tone }, with a `banner` whenever the charts could be mistaken for the present.
 * While the service has any problem, that is in the banner too, and nothing is green.
 */
export function condition() {
  const { label, tone, banner } = ofCharts();
  const problems = state.failure ? [] : (state.status?.problems ?? []);
  if (!problems.length) return { label, tone, banner };
  return {
    label: banner ? label : `${label} · ${plural(problems.length, "problem")}`,
    tone: "bad",
    banner: [...problems.map(sentence), banner].filter(Boolean).join(" "),
  };
}

function ofCharts() {
  const { failure, status, acquisition, campaign, analysis, quietS, answeredAt } = state;
  if (failure?.status === 401) return { label: "Signed out", tone: "warning" };
  if (failure) {
    const since = answeredAt ? ` Nothing here has changed since ${dateTime(answeredAt)}.` : "";
    const banner = `${sentence(failure.message)}${since} Trying again…`;
    return { label: "Disconnected", tone: "bad", banner };
  }
  if (!status) return { label: "Connecting" };
  const run = subject();
  if (!run) return { label: "Idle" };
  if (run.state === "down") return standing(run);
  if (run.state !== "running") {
    if (analysis?.state === "running") return { label: "Analysing" };
    const goesOn = campaign && campaign.state !== "stopped" && run.state === "done";
    return goesOn ? { label: "Earlier repeat" } : standing(run);
  }
  if (!acquisition) return { label: "Recording", tone: "good" };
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
  const unfitted = acquisition.recorded_s - Math.max(extent.end - began, 0);
  return Math.max(pending * extent.profileS, unfitted);
}
