// Importing a file.

import { upload } from "../api.js";
import { pin } from "../feeds/service.js";
import { file, grid, more, number, select, text } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { deadtimeField, methodFields } from "../forms/recipe.js";
import { siteFields } from "../forms/sources.js";
import { analyse } from "./analyse.js";
import { openDialog } from "./dialog.js";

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

const fields = () => [
  grid(
    file("file", "File", {
      required: "Choose a file.",
      hint: "A PTU file, bare records, time tags as CSV, or a histogram as CSV or JSON.",
    }),
    text("name", "Name", { width: "double", empty: "the file's name" }),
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
  more(
    "A histogram without time tags",
    grid(
      number("shots", "Shots", { whole: true, hint: "How many it sums." }),
      number("bin_s", "Bin width", { unit: "ns", hint: "If it has no delay column." }),
      text("time", "Measured at (UTC)", { width: "double", empty: "2026-03-01 12:00" }),
      deadtimeField("deadtime_s", { hint: "To analyse it at once." }),
      methodFields(),
    ),
  ),
  siteFields(),
];

export function uploadFile() {
  openDialog("Upload a file", "", (close, dialog) => {
    const closed = new AbortController();
    dialog.addEventListener("close", () => closed.abort());
    return form(fields(), {
      action: "Upload",
      cancel: close,
      async submit({ file: chosen, metadata, ...options }, report) {
        const query = { name: chosen.name, metadata: JSON.stringify(metadata), ...options };
        const acquisition = await upload("/imports", query, chosen, {
          type: /\.json$/i.test(chosen.name) ? "application/json" : "application/octet-stream",
          signal: closed.signal,
          onProgress: (share) =>
            report(share < 1 ? `Sending: ${Math.floor(100 * share)} %` : "Reading…"),
        });
        pin(acquisition.id);
        close();
        if (!acquisition.analyses.length) analyse(acquisition);
      },
    });
  });
}
