// Problems, warnings, faults and gaps: the gravest first.

import { byId, el, setChildren, setText } from "../dom.js";
import { capitalised, count, dateTime, parseTime, plural, sentence, words } from "../format.js";
import { onUpdate, state } from "../state.js";

const LATEST = 3;
const ENDINGS = {
  disk_full: ["bad", "The run stopped because the disk was nearly full."],
  killed: ["warning", "The run was cut short when the service was killed."],
  shutdown: ["warning", "The run ended when the service was shut down."],
};

onUpdate(() => {
  const notices = [...ofService(), ...ofAcquisition(), ...ofAnalysis()];
  const sorted = ["bad", "warning", "note"].flatMap((tone) =>
    [...new Set(notices.filter(([each]) => each === tone).map(([, text]) => text))].map((text) => [
      tone,
      text,
    ]),
  );
  const grave = sorted.filter(([tone]) => tone !== "note").length;
  setText(byId("notices-title"), grave ? `Warnings (${grave})` : "Warnings");
  const calm = state.status && !state.failure && !grave;
  if (calm) sorted.unshift(["good", "No warnings, faults or gaps."]);
  setChildren(byId("notices"), sorted, ([tone, text]) => el("li", { "data-tone": tone }, text));
});

function* ofService() {
  const { status, acquisition, profileFailure, imageFailure, failure } = state;
  for (const problem of status?.problems ?? []) yield ["bad", sentence(problem)];
  if (imageFailure && !failure) yield ["bad", `The image is out of date: ${imageFailure.message}.`];
  if (profileFailure && !failure)
    yield ["bad", `The profile cannot be read: ${profileFailure.message}.`];
  const others = status?.acquisitions_running.filter((id) => id !== acquisition?.id).length;
  if (others) yield ["note", `${plural(others, "other run")} in progress: see Acquisitions.`];
}

function* ofAcquisition() {
  const { acquisition } = state;
  if (!acquisition) return;
  const at = (iso) => dateTime(parseTime(iso));
  const running = acquisition.state === "running";
  if (acquisition.error) yield ["bad", sentence(acquisition.error)];
  else if (ENDINGS[acquisition.stop_reason]) yield ENDINGS[acquisition.stop_reason];
  if (running && acquisition.settings.trigger_period_s) {
    yield ["warning", "The trigger output is on: it may be firing a laser."];
  }
  for (const warning of acquisition.warnings) yield ["warning", sentence(warning)];
  for (const { kind, time, end_record: end } of acquisition.faults.slice(-LATEST).reverse()) {
    const name = capitalised(words(kind));
    yield running && end === null
      ? ["bad", `${name} since ${at(time)}.`]
      : ["warning", `${name} at ${at(time)}.`];
  }
  for (const gap of acquisition.gaps.slice(-LATEST).reverse()) {
    yield ["warning", `Gap (${words(gap.reason)}) until ${at(gap.resumed_at)}.`];
  }
}

function* ofAnalysis() {
  const { analysis, acquisition, profile } = state;
  if (!analysis) return;
  for (const { id, error } of acquisition.analyses) {
    if (error) yield [id === analysis.id ? "bad" : "note", `Analysis ${id} failed: ${error}`];
  }
  if (profile?.error) yield ["bad", `Profile ${count(profile.index)} has no fit: ${profile.error}`];
  if (analysis.profiles_failed) {
    yield ["warning", `${plural(analysis.profiles_failed, "profile")} could not be fitted.`];
  }
  if (analysis.recipe.model === "poisson") {
    yield ["warning", "The Poisson model does not correct for deadtime."];
  }
  for (const warning of analysis.warnings) yield ["warning", sentence(warning)];
}
