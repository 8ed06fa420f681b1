// Analysing an acquisition with another recipe.

import { post } from "../api.js";
import { el } from "../dom.js";
import { pin } from "../feeds/service.js";
import { count, nameOf } from "../format.js";
import { fill } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { listCalibrations, recipeFields } from "../forms/recipe.js";
import { state } from "../state.js";
import { openDialog } from "./dialog.js";

export const brightestChannel = ({ photons }) =>
  Number(Object.keys(photons).sort((a, b) => photons[b] - photons[a])[0] ?? 0);

/** `recipe` fills the form. */
export function analyse(acquisition, recipe) {
  openDialog(`Analyse “${nameOf(acquisition)}”`, "", async (close) => {
    const tags = acquisition.mode !== null;
    const fields = recipeFields(await listCalibrations(), { tags });
    const node = form([el("p", { class: "caption" }, contents(acquisition)), ...fields], {
      action: "Analyse",
      cancel: close,
      async submit(values, report) {
        report("Planning…");
        const { id } = await post(`/acquisitions/${acquisition.id}/analyses`, values);
        const following = state.pinned === null && state.acquisition?.id === acquisition.id;
        pin(following ? null : acquisition.id, id);
        close();
      },
    });
    fill(node, {
      channel: brightestChannel(acquisition),
      deadtime_s: tags ? "auto" : null,
      ...recipe,
    });
    return node;
  });
}

function contents({ mode, photons, syncs }) {
  if (!mode) return `A histogram of ${count(syncs)} shots and ${count(photons[0])} photons.`;
  const channels = Object.entries(photons)
    .filter(([, total]) => total)
    .map(([channel, total]) => `${count(total)} on channel ${channel}`);
  return `${mode} records with ${count(syncs)} syncs. Photons: ${channels.join(", ") || "none"}.`;
}
