// The rows of a campaign and its recipes, in the list of what is recorded.

import { post, remove } from "../api.js";
import { button } from "../dom.js";
import { nameOf, plural, si } from "../format.js";
import { labelOf } from "../labels.js";
import { ofRecipe } from "../results.js";
import { canWrite } from "../state.js";
import { analysisRow, runRow } from "./rows.js";

/** @import { Campaign } from "../types.js" */
/** @import { Actions } from "./rows.js" */

/**
 * @param {Campaign} campaign
 * @param {Actions} actions
 */
export function campaignRows(campaign, actions) {
  const { id, recipes, acquisitions } = campaign;
  const path = `/campaigns/${id}`;
  const bytes = recipes.reduce((sum, each) => sum + each.stored_bytes, campaign.raw_bytes);
  const held = plural(acquisitions, "acquisition");
  const row = runRow(campaign, actions, {
    place: `c${id}`,
    path,
    bytes,
    note: held,
    deletable: campaign.state === "stopped",
    question: "Delete this campaign?",
    loss: `“${nameOf(campaign)}” (${si(bytes, "B")}) will be deleted for good, with its ${held}.`,
  });
  const all = recipes.map((recipe) => ofRecipe(recipe, campaign));
  const below = all.map((results) => {
    const own = `${path}/recipes/${results.id}`;
    const end = () =>
      actions.change(
        `End recipe ${results.id}?`,
        "Its profiles so far are kept. Later acquisitions are not analysed with it.",
        "End it",
        () => post(`${own}/cancel`),
      );
    const erase = () =>
      actions.change(
        `Delete recipe ${results.id}?`,
        "Its profiles are deleted. Only those whose raw files are still kept can be made again.",
        "Delete for good",
        () => remove(own),
      );
    const running = results.state === "running";
    return analysisRow(`Recipe ${labelOf(results, all)}`, results, [
      button("Show", () => actions.open(`c${id}`, results.key), { class: "quiet" }),
      canWrite() && button(running ? "End" : "Remove", running ? end : erase, { class: "quiet" }),
    ]);
  });
  return [row, ...below];
}
