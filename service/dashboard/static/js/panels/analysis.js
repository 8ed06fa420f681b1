// The choice of analysis, its recipe, and what can be done with it.

import { analyse } from "../dialogs/analyse.js";
import { calibrate } from "../dialogs/calibrate.js";
import { download } from "../dialogs/download.js";
import { uploadFiles } from "../dialogs/upload.js";
import { byId, el, fact, setChildren, setText } from "../dom.js";
import { chooseAnalysis } from "../feeds/service.js";
import { count, exact } from "../format.js";
import { labelOf } from "../labels.js";
import { asRange, settingOf, showSetting } from "../settings.js";
import { canWrite, onUpdate, state } from "../state.js";

const WHERE_SET = [
  "shots_per_profile",
  "profile_s",
  "gate_s",
  "range_offset_m",
  "background_range_m",
];

byId("analysis").onchange = ({ target }) => chooseAnalysis(target.value);
byId("analyse").onclick = () => analyse(state.acquisition, state.analysis?.requested);
byId("calibrate").onclick = () => calibrate(state.acquisition, state.analysis?.requested);
byId("download").onclick = download;
byId("append").onclick = () => uploadFiles(state.acquisition);

onUpdate(() => {
  const { acquisition, analyses, analysis } = state;
  byId("analysis-panel").hidden = !acquisition;
  if (!acquisition) return;
  const options = analyses.map((each) => [each.key, labelOf(each, analyses), each === analysis]);
  setChildren(byId("analysis"), options, ([value, name, selected]) =>
    el("option", { value, selected }, name),
  );
  byId("analysis").hidden = !analysis;
  byId("analysis").title = analysis ? labelOf(analysis, analyses) : "";
  setChildren(byId("recipe"), analysis ? factsOf(analysis) : [], fact);
  const { input, raw_deleted_at: gone } = acquisition;
  byId("analyse").hidden = !canWrite();
  byId("analyse").disabled = Boolean(gone) && !state.whole;
  byId("calibrate").hidden = !input.calibrate;
  byId("append").hidden = !canWrite() || !input.append;
  setText(byId("calibrate"), canWrite() ? "Calibrate…" : "Calibrations…");
});

function factsOf({
  recipe,
  requested,
  bins,
  profiles_fitted: fitted,
  profiles_total: total,
  state: stage,
}) {
  const setting = (name) => [settingOf(name).label, showSetting(name, recipe[name])];
  const chosen = (name, how) => [
    settingOf(name).label,
    recipe[name] === "auto"
      ? `to be ${how}`
      : exact(recipe[name], "s") + (requested[name] === "auto" ? ` (${how})` : ""),
  ];
  const complete = fitted === total || stage === "running";
  return [
    recipe.deadtime_table ? setting("deadtime_table") : chosen("deadtime_s", "measured"),
    state.acquisition.input.recipe_fields.includes("holdoff_s") && chosen("holdoff_s", "chosen"),
    bins && setting("window_s"),
    bins && ["Bins", `${asRange(recipe.bin_s, 3)} (${exact(recipe.bin_s, "s")})`],
    ...WHERE_SET.filter((name) => recipe[name]).map(setting),
    recipe.shot_cycle > 1 && [
      "Shot phase",
      `${recipe.shot_phase} in a cycle of ${recipe.shot_cycle}`,
    ],
    recipe.calibration_id && ["Afterpulses", `removed (calibration ${recipe.calibration_id})`],
    ["Profiles fitted", count(fitted) + (complete ? "" : ` of ${count(total)}`)],
  ].filter(Boolean);
}
