// Analysing an acquisition, or a campaign, with another recipe.

import { post } from "../api.js";
import { el } from "../dom.js";
import { pin } from "../feeds/service.js";
import { capitalised, count, dateTime, isoTime, nameOf, parseTime, plural } from "../format.js";
import { fill, grid, select } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { recipeForm } from "../forms/recipe.js";
import { channelName } from "../labels.js";
import { state } from "../state.js";
import { openDialog } from "./dialog.js";

export function brightestChannel({ photons, input }) {
  const counted = input.channels.filter((each) => each.counting).map((each) => each.name);
  return counted.sort((a, b) => (photons[b] ?? 0) - (photons[a] ?? 0))[0] ?? 0;
}

/** `recipe` fills the form. */
export function analyse(acquisition, recipe) {
  const campaign = state.whole && acquisition.campaign_id === state.campaign.id && state.campaign;
  openDialog(`Analyse “${nameOf(campaign || acquisition)}”`, "", async (close) => {
    const fields = el("div", { class: "stack" }, (await recipeForm(acquisition.input)).all());
    fill(fields, {
      channel: brightestChannel(acquisition),
      deadtime_s: acquisition.input.auto_deadtime ? "auto" : null,
      ...recipe,
    });
    const head = campaign ? reach(campaign) : el("p", { class: "caption" }, contents(acquisition));
    return form([head, fields], {
      action: "Analyse",
      cancel: close,
      async submit({ start, ...values }, report) {
        report("Planning…");
        if (campaign) {
          const { id } = await post(`/campaigns/${campaign.id}/recipes`, values, { start });
          pin(state.pinned, `r${id}`);
        } else {
          const { id } = await post(`/acquisitions/${acquisition.id}/analyses`, values);
          const following = state.pinned === null && state.acquisition?.id === acquisition.id;
          pin(following ? null : acquisition.id, id);
        }
        close();
      },
    });
  });
}

/** How far back a campaign's new recipe applies. It always lasts into the repeats to come. */
function reach({ raw_kept_from: kept }) {
  const choices = [[null, "The newest acquisition on"]];
  const shown = state.image?.start;
  if (kept && shown > parseTime(kept)) {
    choices.push([isoTime(shown), `The image's start on: ${dateTime(shown)}`]);
  }
  if (kept) choices.push([kept, `The oldest raw file on: ${dateTime(parseTime(kept))}`]);
  return grid(select("start", "Apply it from", choices, { width: "full" }));
}

function contents({ input, photons, syncs }) {
  const channels = Object.entries(photons)
    .filter(([, total]) => total)
    .map(([channel, total]) => `${count(total)} on ${channelName(channel)}`);
  const files = input.files > 1 ? `, ${plural(input.files, "file")}` : "";
  const shots = syncs ? `, ${plural(syncs, "shot")}` : "";
  return `${capitalised(input.label)}${files}${shots}. Photons: ${channels.join(", ") || "none"}.`;
}
