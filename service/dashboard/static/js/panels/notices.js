// Problems, warnings, faults and gaps: the gravest first.

import { byId, el, setChildren, setText } from "../dom.js";
import {
  capitalised,
  count,
  dateTime,
  duration,
  parseTime,
  plural,
  sentence,
  words,
} from "../format.js";
import { onUpdate, state } from "../state.js";

const LATEST = 3;
const ENDINGS = {
  disk_full: ["bad", "The run stopped because the disk was nearly full."],
  killed: ["warning", "The run was cut short when the service was killed."],
  shutdown: ["warning", "The run ended when the service was shut down."],
};

const at = (iso) => dateTime(parseTime(iso));

onUpdate(() => {
  const notices = [...ofService(), ...ofCampaign(), ...ofAcquisition(), ...ofAnalysis()];
  const sorted = ["bad", "warning", "note"].flatMap((tone) =>
    [...new Set(notices.filter(([each]) => each === tone).map(([, text]) => text))].map((text) => [
      tone,
      text,
    ]),
  );
  const grave = sorted.filter(([tone]) => tone !== "note").length;
  setText(byId("notices-title"), grave ? `Warnings (${grave})` : "Warnings");
  const calm = state.status?.trigger.state === "off" && !state.failure && !grave;
  if (calm) sorted.unshift(["good", "No warnings, faults or gaps."]);
  setChildren(byId("notices"), sorted, ([tone, text]) => el("li", { "data-tone": tone }, text));
});

function gapNotice(reason, began, ended) {
  const length = began ? ` of ${duration(parseTime(ended) - parseTime(began))}` : "";
  return ["warning", `Gap${length} (${words(reason)}) until ${at(ended)}.`];
}

function* ofService() {
  const { status, acquisition, profileFailure, imageFailure, failure } = state;
  for (const problem of status?.problems ?? []) yield ["bad", sentence(problem)];
  if (imageFailure && !failure) yield ["bad", `The image is out of date: ${imageFailure.message}.`];
  if (profileFailure && !failure)
    yield ["bad", `The profile cannot be read: ${profileFailure.message}.`];
  // A repeat may have ended between the two answers.
  const mine = state.whole ? [acquisition?.id, acquisition?.id - 1] : [acquisition?.id];
  const others = status?.acquisitions_running.filter((id) => !mine.includes(id)).length;
  if (others) yield ["note", `${plural(others, "other run")} in progress: see Acquisitions.`];
}

function* ofCampaign() {
  const { campaign, whole } = state;
  if (!whole) return;
  const { down, outages, raw_kept_from: kept, started_at: started } = campaign;
  if (down) {
    const remedy = campaign.resume ? "It tries again by itself." : "It waits to be resumed.";
    yield ["bad", `Down since ${at(down.began_at)} (${words(down.reason)}). ${remedy}`];
  }
  for (const { reason, began_at: began, ended_at: ended } of [...state.outages].reverse()) {
    if (ended) yield gapNotice(reason, began, ended);
  }
  if (outages > LATEST) yield ["note", `${plural(outages, "outage")} in all.`];
  if (kept !== started) {
    const what = kept ? `What was recorded before ${at(kept)}` : "It";
    yield ["note", `${what} cannot be analysed again: retention removed the raw files.`];
  }
}

function* ofAcquisition() {
  const { acquisition } = state;
  if (!acquisition) return;
  const running = acquisition.state === "running";
  if (acquisition.error) yield ["bad", sentence(acquisition.error)];
  else if (ENDINGS[acquisition.stop_reason]) yield ENDINGS[acquisition.stop_reason];
  if (acquisition.raw_deleted_at && !state.whole) {
    const when = at(acquisition.raw_deleted_at);
    yield ["note", `Retention removed its raw file at ${when}: it cannot be analysed again.`];
  }
  for (const warning of acquisition.warnings) yield ["warning", sentence(warning)];
  for (const { kind, time, end_record: end } of acquisition.faults.slice(-LATEST).reverse()) {
    const name = capitalised(words(kind));
    yield running && end === null
      ? ["bad", `${name} since ${at(time)}.`]
      : ["warning", `${name} at ${at(time)}.`];
  }
  for (const gap of acquisition.gaps.slice(-LATEST).reverse()) {
    yield running && gap.lasting
      ? ["bad", `Gap (${words(gap.reason)}) since ${at(gap.began_at)}.`]
      : gapNotice(gap.reason, gap.began_at, gap.resumed_at);
  }
}

function* ofAnalysis() {
  const { analysis, acquisition, profile } = state;
  if (!analysis) return;
  for (const { id, error } of acquisition?.analyses ?? []) {
    if (error) yield [error === analysis.error ? "bad" : "note", `Analysis ${id} failed: ${error}`];
  }
  if (profile?.error) yield ["bad", `Profile ${count(profile.index)} has no fit: ${profile.error}`];
  if (analysis.analyses_failed) {
    const failed = plural(analysis.analyses_failed, "acquisition");
    yield ["warning", `This recipe failed on ${failed}: the image has gaps there.`];
  }
  if (analysis.profiles_failed) {
    yield ["warning", `${plural(analysis.profiles_failed, "profile")} could not be fitted.`];
  }
  if (analysis.recipe.model === "poisson") {
    yield ["warning", "The Poisson model does not correct for deadtime."];
  }
  for (const warning of analysis.warnings) yield ["warning", sentence(warning)];
}
