// The choice of analysis, its recipe, and what can be done with it.

import { analyse } from "../dialogs/analyse.js";
import { calibrate } from "../dialogs/calibrate.js";
import { download } from "../dialogs/download.js";
import { byId, el, fact, setChildren, setText } from "../dom.js";
import { chooseAnalysis } from "../feeds/service.js";
import { count, exact, si } from "../format.js";
import { analysisName } from "../forms/recipe.js";
import { METRES_PER_SECOND_OF_DELAY } from "../grid.js";
import { canWrite, onUpdate, state } from "../state.js";

byId("analysis").onchange = ({ target }) => chooseAnalysis(Number(target.value));
byId("analyse").onclick = () => analyse(state.acquisition, state.analysis?.requested);
byId("calibrate").onclick = () => calibrate(state.acquisition, state.analysis?.requested);
byId("download").onclick = download;

onUpdate(() => {
  const { acquisition, analysis } = state;
  byId("analysis-panel").hidden = !acquisition;
  if (!acquisition) return;
  const options = acquisition.analyses.map((each) => [
    each.id,
    analysisName(each),
    each.id === analysis.id,
  ]);
  setChildren(byId("analysis"), options, ([value, name, selected]) =>
    el("option", { value, selected }, name),
  );
  byId("analysis").hidden = !analysis;
  setChildren(byId("recipe"), analysis ? factsOf(analysis) : [], fact);
  byId("analyse").hidden = !canWrite();
  byId("calibrate").hidden = !acquisition.mode;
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
  const measured = requested.deadtime_s === "auto" ? " (measured)" : "";
  const background = recipe.background_range_m?.map((range) => si(range, "m", 4, true));
  const shots = recipe.shots_per_profile ? count(recipe.shots_per_profile) : "all";
  const complete = fitted === total || stage === "running";
  return [
    [
      "Deadtime",
      recipe.deadtime_s === "auto" ? "to be measured" : exact(recipe.deadtime_s, "s") + measured,
    ],
    bins && [
      "Bins",
      `${exact(recipe.bin_s, "s")} (${si(recipe.bin_s * METRES_PER_SECOND_OF_DELAY, "m")})`,
    ],
    ["Shots per profile", shots],
    ["Profiles fitted", count(fitted) + (complete ? "" : ` of ${count(total)}`)],
    recipe.range_offset_m && ["Range offset", exact(recipe.range_offset_m, "m")],
    background && ["Background", background.join(" to ")],
    recipe.calibration_id && ["Afterpulses", `removed (calibration ${recipe.calibration_id})`],
  ].filter(Boolean);
}
