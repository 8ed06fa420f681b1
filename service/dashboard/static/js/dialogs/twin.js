// Measuring a counting channel against its analog twin. Nothing is stored.

import { get, url } from "../api.js";
import { button, el, fact } from "../dom.js";
import { renewAccess } from "../feeds/service.js";
import { nameOf, number, si, uncertain } from "../format.js";
import { fill, grid, select } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { canWrite } from "../state.js";
import { analyse } from "./analyse.js";
import { openDialog } from "./dialog.js";

/** @import { Acquisition, Recipe, Twin } from "../types.js" */

const ABOUT = "Compares the counts with the analog signal of the same detector.";
const LIMIT_S = 300;

/** @param {Acquisition} acquisition */
export const twinned = ({ input }) => input.channels.filter((each) => each.counting && each.twin);

/**
 * @param {Acquisition} acquisition
 * @param {Recipe} [recipe] That of the analysis on show.
 */
export function calibrateByTwin(acquisition, recipe) {
  const path = `/acquisitions/${acquisition.id}/twin`;
  openDialog(`Calibrate from “${nameOf(acquisition)}”`, "", (/** @type {() => void} */ close) => {
    const choices = twinned(acquisition).map(({ name, label }) => [name, label]);
    const fields = grid(select("channel", "Channel", choices, { width: "double" }));
    if (choices.some(([name]) => name === recipe?.channel)) fill(fields, recipe);
    const result = el("section", { class: "stack" });

    /** @param {Twin} twin */
    function use({ channel, merge_channel: second, ...found }) {
      close();
      const kept = recipe?.channel === channel ? recipe : { window_s: recipe?.window_s };
      const measured = {
        deadtime_s: Number(found.deadtime_s.toPrecision(4)),
        deadtime_uncertainty_s: Number(found.deadtime_uncertainty_s.toPrecision(2)),
        merge_channel: second,
      };
      analyse(acquisition, { ...kept, channel, ...measured });
    }

    return form([el("p", { class: "caption" }, ABOUT), fields, result], {
      action: "Calibrate",
      cancel: null,
      async submit(/** @type {object} */ query, /** @type {(text: string) => void} */ report) {
        report("Reading the files…");
        const [found] = await Promise.all([get(path, query, { limitS: LIMIT_S }), renewAccess()]);
        const useIt = button("Analyse with it…", () => use(found), { class: "accent" });
        const alt = "The counted rate against the analog signal";
        result.replaceChildren(
          el("dl", { class: "figures" }, figuresOf(found).map(fact)),
          el("div", { class: "row" }, canWrite() && useIt),
          el("img", { class: "plot", src: url(`${path}.png`, query), alt }),
        );
      },
    });
  });
}

/**
 * @param {Twin} found
 * @returns {[string, string][]}
 */
function figuresOf({
  merge_gain: gain,
  merge_gain_uncertainty: spread,
  offset_mv: offset,
  ...found
}) {
  return [
    [
      "Deadtime (± 1σ)",
      uncertain(1e9 * found.deadtime_s, 1e9 * found.deadtime_uncertainty_s, "ns"),
    ],
    [`Lag of ${found.merge_channel}`, si(found.merge_lag_s, "s")],
    ["Gain", gain && spread ? uncertain(1e3 * gain, 1e3 * spread, "µV/MHz") : "unknown"],
    ["Offset", offset === null ? "unknown" : `${number(offset, 4)} mV`],
  ];
}
