// Importing files as one acquisition, or adding files to one.

import { el } from "../dom.js";
import { pin } from "../feeds/service.js";
import { nameOf, plural } from "../format.js";
import { check, files, grid, more, number, select, text } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { recipeForm } from "../forms/recipe.js";
import { siteFields } from "../forms/sources.js";
import { analyse } from "./analyse.js";
import { openDialog } from "./dialog.js";
import { Sender } from "./sending.js";

const CARDS = {
  timeharp260p: "TimeHarp 260 PICO",
  timeharp260n: "TimeHarp 260 NANO",
  multiharp: "MultiHarp",
  hydraharp2: "HydraHarp v2",
  hydraharp1: "HydraHarp v1",
  picoharp300: "PicoHarp 300",
};
const RECORD_TYPES = Object.entries(CARDS).flatMap(([label, name]) =>
  [2, 3].map((mode) => [`${label}-t${mode}`, `${name}, T${mode}`]),
);

/** `recipe` makes the fields that only a new acquisition has, and is null for further files. */
const fields = (recipe) => [
  grid(
    files("file", "Files", {
      required: "Choose a file.",
      hint: "Licel, MPL or PTU files, bare records, time tags or a histogram as text; also packed.",
    }),
    recipe && text("name", "Name", { width: "double", empty: "from the file" }),
    text("timezone", "Time zone", {
      width: "double",
      empty: "UTC",
      hint: "Of times that name none, such as America/Denver.",
    }),
    check("skip_bad_rows", "Time tags as text: skip bad rows, and flag the profiles they touch"),
  ),
  more(
    "Bare records, or a header that is wrong",
    grid(
      select("record_type", "Record type", [[null, "As the file says"], ...RECORD_TYPES], {
        width: "double",
      }),
      number("resolution_s", "Resolution", { unit: "ps" }),
      number("sync_rate_hz", "T3 sync rate", { unit: "kHz" }),
    ),
  ),
  recipe &&
    more(
      "A histogram without time tags",
      grid(
        number("shots", "Shots", { whole: true, hint: "How many it sums." }),
        number("bin_s", "Bin width", { unit: "ns", hint: "If it has no delay column." }),
        text("time", "Measured at (UTC)", { width: "double", empty: "2026-03-01 12:00" }),
        number("deadtime_s", "Deadtime", { unit: "ns", hint: "To analyse it at once." }),
        recipe.some("model", "basis"),
      ),
    ),
  recipe && siteFields(),
];

export function uploadFiles(target = null) {
  const title = target ? `Add files to “${nameOf(target)}”` : "Upload files";
  openDialog(title, "", async (close, dialog) => {
    const closed = new AbortController();
    dialog.addEventListener("close", () => closed.abort());
    const sender = new Sender(target, closed.signal);
    return form(fields(target ? null : await recipeForm()), {
      action: "Upload",
      cancel: close,
      async submit({ file: chosen, name, metadata, deadtime_s, model, basis, ...options }, report) {
        const about = {
          name: name ?? (chosen.length === 1 ? chosen[0].name : null),
          metadata: JSON.stringify(metadata),
          ...(deadtime_s !== undefined && { deadtime_s, model, basis }),
        };
        options.skip_bad_rows ||= null;
        const refused = await sender.send(chosen, options, about, report);
        const { acquisition } = sender;
        if (!target) pin(acquisition.id);
        close();
        if (!acquisition.analyses.length) analyse(acquisition);
        if (refused.length) listRefusals(refused);
      },
    });
  });
}

function listRefusals(refused) {
  const lines = refused.map(([name, { message }]) =>
    el("p", { class: "warning" }, message.includes(name) ? message : `${name}: ${message}`),
  );
  openDialog(`${plural(refused.length, "file")} left out`, "", (close) =>
    form([el("p", {}, "The others are stored."), ...lines], { action: "Go on", submit: close }),
  );
}
