// Links to the raw file and the exports. The cookie vouches for them, so no token is in a URL.

import { url } from "../api.js";
import { el } from "../dom.js";
import { renewAccess } from "../feeds/service.js";
import { capitalised, dateTime, isoTime, si } from "../format.js";
import { check, fieldOf } from "../forms/fields.js";
import { state } from "../state.js";
import { openDialog } from "./dialog.js";

const EXPORTS = [
  ["netCDF", "export.nc", "Every array, with the recipe and the site."],
  ["CSV", "export.csv", "One row for each profile and bin."],
  ["PNG", "quicklook.png", "A quicklook picture."],
];

const link = (label, href, about) => [
  el("a", { class: "button", href, download: true }, label),
  el("span", { class: "caption" }, about),
];

function raw({ id, input, raw_bytes: bytes, raw_deleted_at: gone }, whole) {
  if (gone)
    return [el("span", {}, "Raw"), el("span", { class: "caption" }, "Removed by retention.")];
  const what = whole ? "The newest acquisition only" : capitalised(input.label);
  return link("Raw", url(`/acquisitions/${id}/raw`), `${what}: ${si(bytes, "B")}.`);
}

export function download() {
  const { acquisition, analysis, image, whole } = state;
  openDialog("Download", "narrow", async () => {
    await renewAccess();
    const links = el("div", { class: "downloads" });
    const hint = image && `${dateTime(image.start)} to ${dateTime(image.end)}`;
    // A whole campaign can be many gigabytes.
    const value = whole && state.span !== "all";
    const cut = image && check("cut", "Export only the time span in the image", { hint, value });

    function list() {
      const span =
        cut && fieldOf(cut).read() ? { start: isoTime(image.start), end: isoTime(image.end) } : {};
      const exports = (
        analysis?.profiles_fitted || analysis?.profiles_failed ? EXPORTS : []
      ).flatMap(([label, name, about]) =>
        link(label, url(`${analysis.path}/${name}`, { ...analysis.query, ...span }), about),
      );
      links.replaceChildren(...raw(acquisition, whole), ...exports);
    }

    cut?.addEventListener("change", list);
    list();
    return el("div", { class: "body" }, links, cut);
  });
}
