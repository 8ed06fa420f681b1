// The titles, controls and legends round the charts.

import { resetZoom } from "../charts/profile.js";
import { byId, el, setText } from "../dom.js";
import { step } from "../feeds/profile.js";
import { capitalised, count, dateTime, duration, parseTime, plural, sentence } from "../format.js";
import { mergedChannels } from "../labels.js";
import { nightAt } from "../nights.js";
import { FLAGS } from "../quality.js";
import { SIGNALS } from "../signals.js";
import { canWrite, choose, longitude, onChange, onUpdate, state, update } from "../state.js";

const choices = [...document.querySelectorAll("[data-setting] button")];
const settingOf = (choice) => choice.parentElement.dataset.setting;

for (const choice of choices) {
  choice.onclick = () => {
    if (settingOf(choice) !== "axis") update({ zoomValues: null });
    choose(settingOf(choice), choice.value);
  };
}
byId("span").value = state.span;
byId("span").onchange = ({ target }) => {
  update({ zoomTime: null, night: null });
  choose("span", target.value);
};
byId("night").onchange = ({ target }) => {
  if (target.validity.valid) update({ zoomTime: null, night: target.value || null });
};
onChange(
  () => [state.night],
  () => (byId("night").value = state.night ?? ""),
);
byId("unzoom").onclick = resetZoom;
byId("unzoom-time").onclick = () => update(state.zoomTime ? { zoomTime: null } : { night: null });
byId("newest").onclick = () => update({ picked: null });

byId("previous").onclick = () => step(-1);
byId("next").onclick = () => step(1);

addEventListener("keydown", ({ key, target, altKey }) => {
  const id = { ArrowLeft: "previous", ArrowRight: "next", Escape: "newest" }[key];
  const busy = altKey || target.matches("select, input") || target.closest("dialog");
  if (id && !busy && !document.querySelector("dialog")) byId(id).click();
});

const legend = FLAGS.map((flag) => {
  const key = el("li", { class: "key", "data-bit": flag.bit }, flag.name);
  key.style.setProperty("--swatch", flag.colour);
  return key;
});
byId("flags").append(...legend);

onChange(
  () => [state.profile],
  () =>
    FLAGS.forEach(({ bit, meaning }, place) => {
      const bins = state.profile?.arrays.quality_flag.filter((bits) => bits & bit).length ?? 0;
      legend[place].classList.toggle("present", bins > 0);
      legend[place].title = `${meaning} In this profile: ${plural(bins, "bin")}.`;
    }),
);

onUpdate(() => {
  const { profile, analysis, picked, image } = state;
  for (const choice of choices) {
    choice.setAttribute("aria-pressed", state[settingOf(choice)] === choice.value);
  }
  const across = Boolean(analysis?.query.recipe_id); // Each acquisition counts its profiles from 0.
  setText(
    byId("profile-title"),
    profile && !across ? `Profile ${count(profile.index)}` : "Profile",
  );
  const when = profile && dateTime(parseTime(profile.time), profile.duration_s < 10 ? 2 : 0);
  const length = profile?.duration_s && duration(profile.duration_s);
  setText(byId("profile-time"), [when, length].filter(Boolean).join(" · "));
  setText(byId("newest"), analysis?.state === "running" ? "Back to live" : "Back to the last");
  byId("newest").hidden = picked === null;
  byId("previous").disabled = !profile || (!across && (picked ?? profile).index <= 0);
  byId("next").disabled = !profile || !picked || picked.index + 1 >= analysis.profiles_total;
  byId("unzoom").hidden = !state.zoomBins && !state.zoomValues;
  byId("sampled").hidden = !image?.columns.some((column) => column?.sampled);
  byId("unzoom-time").hidden = !state.zoomTime && !state.night;
  showNights();
  showMerge();
  const signal = image?.signal ?? state.signal;
  const unit = signal === "range" ? " (m²\u2009Hz)" : "";
  setText(byId("image-title"), `${SIGNALS[signal].name}${unit} over time, UTC`);
  setText(byId("profile-empty"), profile ? "" : whyNoProfile());
  const fitted = analysis?.profiles_fitted;
  setText(byId("image-empty"), image ? "" : fitted ? "Loading…" : "No profiles to show.");
});

function showNights() {
  const { start, end } = state.extent ?? { start: 0, end: 0 };
  const [min, max] = [start, end].map((time) => nightAt(time, longitude()));
  const input = byId("night");
  input.parentElement.hidden = min === max && !state.night;
  // Setting a limit would end an entry in progress.
  if (state.extent && (input.min !== min || input.max !== max)) Object.assign(input, { min, max });
}

function showMerge() {
  const merged = state.profile?.arrays.second_share;
  const [first, second] = merged ? mergedChannels(state.analysis.recipe).map(capitalised) : [];
  setText(byId("key-corrected"), merged ? "Merged" : "Corrected");
  setText(byId("key-first"), merged ? `${first} alone` : "");
  setText(byId("key-second"), merged ? `${second} alone; below, its share` : "");
}

function whyNoProfile() {
  const { failure, status, acquisition, analysis, profileFailure } = state;
  const hint = (text) => (canWrite() ? ` ${text}` : "");
  if (failure?.status === 401) return "Sign in to see the data.";
  if (!status) return "Waiting for the service…";
  if (!acquisition) return `Nothing is recorded yet.${hint("Start a run, or upload a file.")}`;
  if (!analysis) return `There is no analysis yet.${hint("Choose Analyse… to add one.")}`;
  if (profileFailure) return sentence(profileFailure.message);
  if (analysis.profiles_fitted) return "Loading…";
  if (analysis.error) return `The analysis failed: ${analysis.error}`;
  if (analysis.state !== "running") return "This analysis has no fitted profile.";
  return status.workers ? "Waiting for the first profile…" : "The fit workers are starting…";
}
