// The list of acquisitions, newest first, with their analyses.

import { Problem, get, post, remove } from "../api.js";
import { standing } from "../condition.js";
import { button, el } from "../dom.js";
import { pin, refresh } from "../feeds/service.js";
import {
  MISSING,
  capitalised,
  count,
  dateTime,
  duration,
  nameOf,
  parseTime,
  plural,
  sentence,
  si,
} from "../format.js";
import { analysisName } from "../forms/recipe.js";
import { canWrite, state } from "../state.js";
import { confirm } from "./confirm.js";
import { openDialog } from "./dialog.js";

const PAGE = 20;
const HEADINGS = ["No.", "Name", "Source", "Started", "Length", "Size", "State", ""];
const SOURCES = { timeharp: "Card", import: "Upload" };

export const browse = () => openDialog("Acquisitions", "wide", build);

async function build(close) {
  const body = el("div", { class: "body" });
  const footer = el("footer");
  let offset = 0;

  async function turnTo(wanted) {
    const { items, total } = await get("/acquisitions", { offset: wanted, limit: PAGE });
    if (wanted && !items.length) return turnTo(wanted - PAGE);
    offset = wanted;
    const head = el(
      "tr",
      {},
      HEADINGS.map((heading) => el("th", {}, heading)),
    );
    const rows = items.flatMap((each) => rowsOf(each, actions));
    body.replaceChildren(
      total
        ? el("table", {}, el("thead", {}, head), el("tbody", {}, rows))
        : "Nothing is recorded yet.",
    );
    const shown = total
      ? `${count(offset + 1)} to ${count(offset + items.length)} of ${count(total)}`
      : "";
    footer.replaceChildren(
      el("p", { class: "caption" }, shown),
      button("Newer", () => go(offset - PAGE), { disabled: !offset }),
      button("Older", () => go(offset + PAGE), { disabled: offset + PAGE >= total }),
    );
  }

  const go = (wanted) =>
    turnTo(wanted).catch((problem) => {
      if (!(problem instanceof Problem)) throw problem;
      footer.firstChild.replaceWith(el("p", { class: "error" }, sentence(problem.message)));
    });

  const actions = {
    open(acquisitionId, analysisId) {
      pin(acquisitionId, analysisId);
      close();
    },
    async change(title, text, action, act) {
      if (!(await confirm(title, text, action, act))) return;
      refresh();
      await go(offset);
    },
  };

  await turnTo(0);
  return [body, footer];
}

function rowsOf(acquisition, { open, change }) {
  const { id, source, analyses, started_at: started } = acquisition;
  const { label, tone } = standing(acquisition);
  const name = nameOf(acquisition);
  const bytes = analyses.reduce((sum, each) => sum + each.stored_bytes, acquisition.raw_bytes);
  const erase = () =>
    change(
      "Delete this acquisition?",
      `“${name}” (${si(bytes, "B")}) will be deleted for good, with its raw records and every analysis.`,
      "Delete for good",
      async () => {
        await remove(`/acquisitions/${id}`);
        if (state.pinned === id) pin(null);
      },
    );
  const row = el(
    "tr",
    { class: id === state.acquisition?.id && "current" },
    el("td", {}, String(id)),
    el("td", { class: "name", title: name }, name),
    el("td", {}, SOURCES[source.kind] ?? capitalised(source.kind)),
    el("td", {}, started ? dateTime(parseTime(started)) : MISSING),
    el("td", {}, acquisition.mode ? duration(acquisition.recorded_s) : MISSING),
    el("td", {}, si(bytes, "B")),
    el("td", {}, el("span", { class: "pill", "data-tone": tone }, label)),
    el(
      "td",
      {},
      button("Open", () => open(id)),
      canWrite() &&
        button("Delete", erase, { class: "danger", disabled: acquisition.state === "running" }),
    ),
  );
  return [row, ...analyses.map((analysis) => analysisRow(analysis, { open, change }))];
}

function analysisRow(analysis, { open, change }) {
  const { id, profiles_fitted: fitted } = analysis;
  const cancel = () =>
    change(
      `End analysis ${id}?`,
      "Its profiles so far are kept, and recording goes on.",
      "End it",
      () => post(`/analyses/${id}/cancel`),
    );
  const erase = () =>
    change(
      `Delete analysis ${id}?`,
      "Its profiles are deleted. The raw records stay.",
      "Delete for good",
      () => remove(`/analyses/${id}`),
    );
  const quiet = { class: "quiet" };
  return el(
    "tr",
    { class: "analysis" },
    el("td"),
    el("td", { colspan: 6 }, `Analysis ${analysisName(analysis)} · ${plural(fitted, "profile")}`),
    el(
      "td",
      {},
      button("Show", () => open(analysis.acquisition_id, id), quiet),
      canWrite() &&
        (analysis.state === "running"
          ? button("End", cancel, quiet)
          : button("Remove", erase, quiet)),
    ),
  );
}
