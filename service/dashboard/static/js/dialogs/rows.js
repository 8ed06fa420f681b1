// The rows that acquisitions and campaigns share in the list of what is recorded.

import { patch, remove } from "../api.js";
import { standing } from "../condition.js";
import { button, el } from "../dom.js";
import {
  MISSING,
  capitalised,
  dateTime,
  duration,
  nameOf,
  parseTime,
  plural,
  si,
} from "../format.js";
import { grid, text } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { canWrite, subject } from "../state.js";
import { openDialog } from "./dialog.js";

/** @import { Acquisition, Campaign, Results } from "../types.js" */

/**
 * @typedef {object} Actions
 * @property {(place: string, key?: string) => void} open
 * @property {() => void} reload
 * @property {(title: string, text: string, action: string, act: () => unknown) => unknown} change
 *   Asks first, and reloads the list afterwards.
 */

export const HEADINGS = ["No.", "Name", "Source", "Started", "Length", "Size", "State", ""];

/** @type {Record<string, string>} */
const SOURCES = { timeharp: "Card", import: "Upload" };

/**
 * @param {Acquisition | Campaign} run
 * @param {Actions} actions
 * @param {object} about
 * @param {string} about.place Its part of the page's address.
 * @param {string} about.path
 * @param {number} about.bytes
 * @param {string} about.note
 * @param {boolean} about.deletable
 * @param {string} about.question Before it is deleted, as is `loss`.
 * @param {string} about.loss
 */
export function runRow(run, actions, { place, path, bytes, note, deletable, question, loss }) {
  const { label, tone } = standing(/** @type {any} */ (run));
  const erase = () => actions.change(question, loss, "Delete for good", () => remove(path));
  const shown = /** @type {Acquisition | Campaign | null} */ (subject());
  return el(
    "tr",
    { class: shown?.id === run.id && shown.created_at === run.created_at && "current" },
    el("td", {}, String(run.id)),
    el("td", { class: "name", title: nameOf(run) }, nameOf(run), note && el("small", {}, note)),
    el("td", {}, SOURCES[run.source.kind] ?? capitalised(run.source.kind)),
    el("td", {}, run.started_at ? dateTime(parseTime(run.started_at)) : MISSING),
    el("td", {}, run.recorded_s ? duration(run.recorded_s) : MISSING),
    el("td", {}, si(bytes, "B")),
    el("td", {}, el("span", { class: "pill", "data-tone": tone }, label)),
    el(
      "td",
      {},
      button("Open", () => actions.open(place)),
      canWrite() && button("Rename", () => rename(run, path, actions.reload)),
      canWrite() && button("Delete", erase, { class: "danger", disabled: !deletable }),
    ),
  );
}

/**
 * @param {string} label
 * @param {Results} results
 * @param {(HTMLElement | false)[]} buttons
 */
export const analysisRow = (label, { profiles_fitted: fitted }, buttons) =>
  el(
    "tr",
    { class: "analysis" },
    el("td"),
    el("td", { colspan: 6 }, `${label} · ${plural(fitted, "profile")}`),
    el("td", {}, buttons),
  );

/**
 * @param {Acquisition | Campaign} run
 * @param {string} path
 * @param {() => void} done
 */
function rename({ metadata }, path, done) {
  const field = text("metadata.name", "Name", { width: "full", value: metadata.name });
  openDialog("Rename", "narrow", (/** @type {() => void} */ close) =>
    form(grid(field), {
      action: "Rename",
      cancel: close,
      async submit(/** @type {object} */ values) {
        await patch(path, { metadata: { name: null }, ...values });
        close();
        done();
      },
    }),
  );
}
