// How the disk will fare if the run on show goes on, under both retentions.

/** @import { Acquisition, Campaign, Status } from "./types.js" */

const BYTES_PER_RECORD = 4;
const DAY_S = 86400;
const FOREVER_S = 1000 * 365 * DAY_S;

/**
 * Seconds until the disk is full, and for how long raw files and results are then kept.
 * Each is Infinity where nothing limits it. Null if nothing is being recorded.
 * @param {Status} status
 * @param {Acquisition | null} acquisition
 * @param {Campaign | null} campaign
 */
export function forecast(status, acquisition, campaign) {
  const pace = campaign ? paceOfCampaign(campaign) : acquisition && paceOfRun(acquisition);
  if (!pace) return null;
  const [raw, results] = pace;
  // Retention spares the acquisition that runs. A run that does not repeat is all of it.
  const sparedS = campaign?.duration_s ?? Infinity;
  const { days, bytes, raw_days: rawDays, raw_bytes: rawBytes } = status.retention;
  const ageS = (days ?? Infinity) * DAY_S;
  const rawAloneS = Math.min(ageS, (rawDays ?? Infinity) * DAY_S, (rawBytes ?? Infinity) / raw);
  const total = bytes ?? Infinity;
  const bothS = total / (raw + results);
  const fitsS = bothS <= rawAloneS ? bothS : (total - raw * rawAloneS) / results;
  const resultsS = Math.min(ageS, fitsS);
  const rawS = Math.min(rawAloneS, resultsS);

  /** @type {(rate: number, held: number, keptS: number, afterS: number) => number} */
  const grown = (rate, held, keptS, afterS) =>
    rate && Math.min(rate * afterS, Math.max(rate * keptS - held, 0) + rate * sparedS);
  const usable = status.disk_free_bytes - status.disk_reserve_bytes;
  const fullAfter = (/** @type {number} */ afterS) =>
    grown(raw, status.raw_bytes, rawS, afterS) +
      grown(results, status.results_bytes, resultsS, afterS) >=
    usable;
  return { fullInS: firstTime(fullAfter), rawS, resultsS };
}

/** @param {(afterS: number) => boolean} holds Once it does, it goes on holding. */
function firstTime(holds) {
  if (!holds(FOREVER_S)) return Infinity;
  let [early, late] = [0, FOREVER_S];
  while (late - early > 1) {
    const middle = (early + late) / 2;
    if (holds(middle)) late = middle;
    else early = middle;
  }
  return late;
}

/**
 * Bytes a second, raw and of results, at the present rate of records.
 * @param {Acquisition} acquisition
 */
function paceOfRun({ state, source, recorded_s: recordedS, rates, analyses }) {
  if (state !== "running" || !recordedS) return null;
  const stored = analyses
    .filter((analysis) => analysis.state === "running")
    .reduce((sum, analysis) => sum + analysis.stored_bytes, 0);
  const rate = [rates.records_hz * BYTES_PER_RECORD, stored / recordedS];
  return rate.map((each) => each * (source.speed ?? 1));
}

/**
 * The same as a mean over the campaign, since days are brighter than nights.
 * @param {Campaign} campaign
 */
function paceOfCampaign({ state, source, recorded_s: recordedS, records, acquisitions, recipes }) {
  if (state !== "running" || !recordedS) return null;
  const stored = recipes
    .filter((recipe) => recipe.active && recipe.analyses)
    .reduce((sum, recipe) => sum + (recipe.stored_bytes * acquisitions) / recipe.analyses, 0);
  return [records * BYTES_PER_RECORD, stored].map(
    (each) => (each / recordedS) * (source.speed ?? 1),
  );
}
