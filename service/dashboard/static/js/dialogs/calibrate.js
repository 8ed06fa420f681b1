// Measuring the detector, and looking at what was measured before.

import { post, url } from "../api.js";
import { button, el, fact } from "../dom.js";
import { renewAccess } from "../feeds/service.js";
import { count, dateTime, nameOf, parseTime, sentence, si, uncertain } from "../format.js";
import { fill, grid } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { recipeForm } from "../forms/recipe.js";
import { canWrite } from "../state.js";
import { analyse, brightestChannel } from "./analyse.js";
import { openDialog } from "./dialog.js";
import { calibrateByTwin, twinned } from "./twin.js";

const ABOUT =
  "Measures the deadtime, the hold-off and the afterpulses from the gaps between detections.";

/** `recipe` is that of the analysis on show, if there is one. */
export function calibrate(acquisition, recipe) {
  if (twinned(acquisition).length) return calibrateByTwin(acquisition, recipe);
  openDialog(`Calibrate from “${nameOf(acquisition)}”`, "", async (close) => {
    const [fieldsOf] = await Promise.all([recipeForm(acquisition.input), renewAccess()]);
    const known = [...fieldsOf.calibrations];
    const result = el("section", { class: "stack" });

    function use({ id, channel, deadtime_s: deadtime, afterpulse_probability: afterpulses }) {
      close();
      const measured = { channel, deadtime_s: Number(deadtime.toPrecision(6)) };
      analyse(acquisition, {
        ...recipe,
        ...measured,
        calibration_id: afterpulses === null ? null : id,
      });
    }

    function show(calibration) {
      const choose = ({ target }) => show(known[target.selectedIndex]);
      const options = known.map((each) =>
        el("option", { selected: each === calibration }, title(each)),
      );
      const useIt = button("Analyse with it…", () => use(calibration), { class: "accent" });
      const choice = el("select", { "aria-label": "Calibration", onchange: choose }, options);
      result.replaceChildren(
        el("div", { class: "row" }, choice, canWrite() && useIt),
        ...findings(calibration),
      );
    }

    if (known.length)
      show(known.find((each) => each.acquisition_id === acquisition.id) ?? known[0]);
    if (!canWrite()) {
      return el("div", { class: "body" }, known.length ? result : "There is no calibration yet.");
    }
    const fields = grid(fieldsOf.some("channel", "sync_channel", "sync_rate_hz"));
    fill(fields, recipe ?? { channel: brightestChannel(acquisition) });
    return form([el("p", { class: "caption" }, ABOUT), fields, result], {
      action: "Calibrate",
      async submit(values, report) {
        report("Reading the records…");
        known.unshift(await post(`/acquisitions/${acquisition.id}/calibrations`, values));
        show(known[0]);
      },
    });
  });
}

function title({ id, channel, acquisition_id: from, created_at: created }) {
  const source = from === null ? "a deleted acquisition" : `acquisition ${from}`;
  return `Calibration ${id}: channel ${channel} of ${source}, ${dateTime(parseTime(created))}`;
}

function findings({ id, details, warnings }) {
  const { afterpulse_probability: share, afterpulse_uncertainty: spread } = details;
  const figures = [
    [
      "Deadtime (± 1σ)",
      uncertain(1e9 * details.deadtime_s, 1e9 * details.deadtime_uncertainty_s, "ns"),
    ],
    details.holdoff_s && ["Hold-off", si(details.holdoff_s, "s", 3)],
    [
      "Afterpulse probability",
      share === null ? "the data cannot tell" : uncertain(100 * share, 100 * spread, "%"),
    ],
    ["Photons", count(details.photons)],
    ["Gaps under two deadtimes", count(details.short_gaps)],
  ].filter(Boolean);
  const alt = "The gaps between detections, the deadtime's edge and the afterpulses";
  return [
    el("dl", { class: "figures" }, figures.map(fact)),
    ...warnings.map((warning) => el("p", { class: "warning" }, sentence(warning))),
    el("img", { class: "plot", src: url(`/calibrations/${id}/plot.png`), alt }),
  ];
}
