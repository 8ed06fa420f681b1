// Links to the raw file and the exports. The cookie vouches for them, so no token is in a URL.

import { url } from "../api.js";
import { el } from "../dom.js";
import { renewAccess } from "../feeds/service.js";
import { dateTime, isoTime, si } from "../format.js";
import { check, fieldOf } from "../forms/fields.js";
import { state } from "../state.js";
import { openDialog } from "./dialog.js";

const EXPORTS = [
  ["netCDF", "export.nc", "Every array, with the recipe and the site."],
  ["CSV", "export.csv", "One row for each profile and bin."],
  ["PNG", "quicklook.png", "A quicklook picture."],
];

const link = (label, href, name, about) => [
  el("a", { class: "button", href, download: name }, label),
  el("span", { class: "caption" }, about),
];

export function download() {
  const { acquisition, analysis, image } = state;
  openDialog("Download", "narrow", async () => {
    await renewAccess();
    const links = el("div", { class: "downloads" });
    const hint = image && `${dateTime(image.start)} to ${dateTime(image.end)}`;
    const cut = image && check("cut", "Export only the time span in the image", { hint });

    function list() {
      const span =
        cut && fieldOf(cut).read() ? { start: isoTime(image.start), end: isoTime(image.end) } : {};
      const exports = (
        analysis?.profiles_fitted || analysis?.profiles_failed ? EXPORTS : []
      ).flatMap(([label, name, about]) =>
        link(
          label,
          url(`/analyses/${analysis.id}/${name}`, span),
          `analysis-${analysis.id}.${name.split(".")[1]}`,
          about,
        ),
      );
      const raw = `${acquisition.mode ? "Every record, as PTU" : "The histogram, as JSON"}: ${si(acquisition.raw_bytes, "B")}.`;
      links.replaceChildren(
        ...link("Raw", url(`/acquisitions/${acquisition.id}/raw`), "", raw),
        ...exports,
      );
    }

    cut?.addEventListener("change", list);
    list();
    return el("div", { class: "body" }, links, cut);
  });
}
