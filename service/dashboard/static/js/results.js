// What the charts can show: an acquisition's analyses, and a campaign's recipes as if they were.

/** @import { Acquisition, Analysis, Campaign, CampaignRecipe, Results } from "./types.js" */

/**
 * With a campaign, its recipes stand in for their analyses of this one acquisition.
 * @param {Acquisition | null} acquisition
 * @param {Campaign | null} campaign
 * @returns {Results[]}
 */
export function resultsOf(acquisition, campaign) {
  const analyses = acquisition?.analyses ?? [];
  const own = analyses
    .filter((analysis) => !campaign || analysis.recipe_id === null)
    .map((analysis) => ofAnalysis(analysis, Boolean(acquisition?.input.append)));
  if (!campaign) return own;
  const newest = (/** @type {number} */ id) => analyses.find((each) => each.recipe_id === id);
  return [...campaign.recipes.map((each) => ofRecipe(each, campaign, newest(each.id))), ...own];
}

/**
 * @param {Analysis} analysis
 * @param {boolean} replaceable A further file may change the profiles that it has.
 * @returns {Results}
 */
export const ofAnalysis = (analysis, replaceable = false) => ({
  ...analysis,
  key: String(analysis.id),
  path: `/analyses/${analysis.id}`,
  query: {},
  // Ids alone would not do: a service that restarts on another database uses them again.
  identity: `${analysis.id} ${analysis.created_at}`,
  appending: analysis.state === "running" && !replaceable,
});

/**
 * @param {CampaignRecipe} recipe
 * @param {Campaign} campaign
 * @param {Analysis} [newest] Its analysis of the newest acquisition.
 * @returns {Results}
 */
export function ofRecipe(recipe, campaign, newest) {
  const recording = recipe.active && campaign.state === "running";
  const running = recording || recipe.catching_up || recipe.analyses_running > 0;
  return {
    ...recipe,
    key: `r${recipe.id}`,
    path: `/campaigns/${campaign.id}`,
    query: { recipe_id: recipe.id },
    identity: `r${recipe.id} ${campaign.created_at}`,
    state: running ? "running" : recipe.active ? "done" : "cancelled",
    appending: running && !recipe.catching_up,
    recipe: newest?.bins ? newest.recipe : recipe.recipe,
    warnings: newest?.warnings ?? [],
    error: newest?.error ?? null,
  };
}
