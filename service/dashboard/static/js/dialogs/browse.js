// The list of acquisitions or of campaigns, newest first, with their analyses.

import { Problem, get, post, remove } from "../api.js";
import { button, el } from "../dom.js";
import { pin, refresh } from "../feeds/service.js";
import { count, nameOf, sentence, si } from "../format.js";
import { labelOf } from "../labels.js";
import { resultsOf } from "../results.js";
import { canWrite } from "../state.js";
import { campaignRows } from "./campaigns.js";
import { confirm } from "./confirm.js";
import { openDialog } from "./dialog.js";
import { HEADINGS, analysisRow, runRow } from "./rows.js";

const PAGE = 20;
const KINDS = { Acquisitions: acquisitionRows, Campaigns: campaignRows };

export const browse = () => openDialog("Acquisitions", "wide", build);

async function build(close) {
  const body = el("div", { class: "body" });
  const footer = el("footer");
  const [from, to] = [0, 1].map(() => el("input", { type: "date", onchange: () => go(0) }));
  const dates = el(
    "div",
    { class: "row caption" },
    el("label", {}, "From ", from),
    el("label", {}, "to ", to, " UTC"),
  );
  const tabs = Object.keys(KINDS).map((name) => button(name, () => go(0, name)));
  let [offset, kind, asked] = [0, "Acquisitions", 0];

  async function turnTo(wanted, wantedKind = kind) {
    const dated = wantedKind === "Acquisitions";
    const day = (input, time) => (dated && input.value > "19" ? `${input.value}T${time}Z` : null);
    const times = { start: day(from, "00:00:00"), end: day(to, "23:59:59.999999") };
    const query = { offset: wanted, limit: PAGE, ...times };
    const turn = (asked += 1);
    const { items, total } = await get(`/${wantedKind.toLowerCase()}`, query);
    if (turn !== asked) return;
    if (wanted && !items.length) return turnTo(wanted - PAGE, wantedKind);
    [offset, kind] = [wanted, wantedKind];
    dates.hidden = !dated;
    for (const tab of tabs) tab.setAttribute("aria-pressed", tab.textContent === kind);
    const head = el(
      "tr",
      {},
      HEADINGS.map((heading) => el("th", {}, heading)),
    );
    const rows = items.flatMap((each) => KINDS[kind](each, actions));
    const none = dated
      ? "Nothing is recorded."
      : "There is none. A run that repeats is a campaign.";
    body.replaceChildren(
      total ? el("table", {}, el("thead", {}, head), el("tbody", {}, rows)) : none,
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

  const go = (...wanted) =>
    turnTo(...wanted).catch((problem) => {
      if (!(problem instanceof Problem)) throw problem;
      footer.firstChild.replaceWith(el("p", { class: "error" }, sentence(problem.message)));
    });

  const actions = {
    open(place, key) {
      pin(place, key);
      close();
    },
    reload() {
      refresh();
      return go(offset);
    },
    async change(title, text, action, act) {
      if (await confirm(title, text, action, act)) await actions.reload();
    },
  };

  await turnTo(0);
  return [
    el("div", { class: "row filters" }, el("span", { class: "choice" }, tabs), dates),
    body,
    footer,
  ];
}

function acquisitionRows(acquisition, actions) {
  const { id, analyses, campaign_id: campaign, raw_deleted_at: gone } = acquisition;
  const bytes = analyses.reduce(
    (sum, each) => sum + each.stored_bytes,
    gone ? 0 : acquisition.raw_bytes,
  );
  const notes = [
    campaign && `campaign ${campaign}`,
    gone && "no raw file: cannot be analysed again",
  ];
  const row = runRow(acquisition, actions, {
    place: String(id),
    path: `/acquisitions/${id}`,
    bytes,
    note: notes.filter(Boolean).join(" · "),
    deletable: acquisition.state !== "running",
    question: "Delete this acquisition?",
    loss: `“${nameOf(acquisition)}” (${si(bytes, "B")}) will be deleted for good, with its raw records and every analysis.`,
  });
  const all = resultsOf(acquisition, null);
  return [row, ...all.map((analysis) => rowOf(analysis, all, gone, actions))];
}

function rowOf(analysis, all, gone, { open, change }) {
  const { id } = analysis;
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
      `Its profiles are deleted. ${gone ? "They cannot be made again." : "The raw records stay."}`,
      "Delete for good",
      () => remove(`/analyses/${id}`),
    );
  const quiet = { class: "quiet" };
  return analysisRow(`Analysis ${labelOf(analysis, all)}`, analysis, [
    button("Show", () => open(analysis.acquisition_id, id), quiet),
    canWrite() &&
      (analysis.state === "running"
        ? button("End", cancel, quiet)
        : button("Remove", erase, quiet)),
  ]);
}
