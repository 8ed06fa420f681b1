// Keeps the columns of the time-range image.
//
// Columns lie on a fixed grid of time, and each is fetched once, when every profile in it has
// settled. So as the image scrolls, the service decodes each profile about once.

import { Problem, get } from "../api.js";
import { isoTime, parseTime } from "../format.js";
import { gridOf } from "../grid.js";
import { SIGNALS } from "../signals.js";
import { analysisKey, onChange, state, update } from "../state.js";
import { loop } from "./loop.js";

const COLUMNS = 600;
const ROWS = 400;
const SHORTEST_SPAN_S = COLUMNS * 1e-5; // The API's times are whole microseconds.
const AUTOMATIC_PROFILES = 400;
const ROUND_SPANS_S = [10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400];

const wanted = () =>
  JSON.stringify([analysisKey(), state.signal, state.span, state.zoomBins, state.zoomTime]);

let progressSeen = null;

const fetchNow = loop(fetchImage, () => (state.imageFailure ? 5 : 0.5));
onChange(() => [wanted()], fetchNow);

async function fetchImage() {
  const { analysis } = state;
  if (!analysis || state.failure || !(analysis.profiles_fitted + analysis.profiles_failed)) return;
  const asked = wanted();
  const progress = [asked, analysis.profiles_fitted, analysis.profiles_failed, analysis.state];
  if (state.image && String(progress) === progressSeen) return;
  try {
    const extent = await fetchExtent(analysis);
    if (!extent || asked !== wanted()) return;
    update({ extent });
    const image = await extend(state.image, analysis, extent);
    if (asked !== wanted()) return;
    progressSeen = String(progress);
    update({ image, imageFailure: null });
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (asked === wanted()) update({ imageFailure: error });
  }
}

/** A series of two points holds the first and the last settled profile. */
async function fetchExtent(analysis) {
  const { time, duration_s } = await get(`/analyses/${analysis.id}/series`, { points: 2 });
  if (!time.length) return null;
  return {
    start: parseTime(time[0]) - duration_s[0] / 2,
    end: parseTime(time.at(-1)) + duration_s.at(-1) / 2,
    profileS: duration_s[0],
  };
}

/** The grid of time, and which of its columns are on show: `length` of them, from `first`. */
function frame(extent, growing) {
  const still = (start, end, length = COLUMNS) => {
    const step = Math.max(end - start, SHORTEST_SPAN_S) / length;
    return { origin: start, step, first: 0, length };
  };
  const elapsed = extent.end - extent.start;
  if (!elapsed) return still(extent.start - 0.5, extent.start + 0.5, 1); // An imported histogram
  if (state.zoomTime) return still(...state.zoomTime);
  const chosen = Number(state.span) || Infinity;
  if (!growing) return still(Math.max(extent.start, extent.end - chosen), extent.end);
  const enough = state.span === "auto" ? AUTOMATIC_PROFILES * extent.profileS : Infinity;
  const step = (chosen < Infinity ? chosen : roundSpan(Math.min(elapsed, enough))) / COLUMNS;
  const first = Math.floor(elapsed / step) - COLUMNS;
  return { origin: extent.start, step, first, length: COLUMNS };
}

const roundSpan = (seconds) =>
  ROUND_SPANS_S.find((span) => span >= seconds) ??
  86400 * 2 ** Math.ceil(Math.log2(seconds / 86400));

/** The image moved on to the present: the columns that it had, and those that it lacked. */
async function extend(before, analysis, extent) {
  const growing = analysis.state === "running";
  const { origin, step, first, length } = frame(extent, growing);
  const { signal } = state;
  const bins = state.zoomBins ?? [0, analysis.bins];
  const layout = JSON.stringify([signal, bins, origin, step]);
  const columns = Array.from({ length }, (_, place) =>
    before?.layout === layout ? before.columns[first + place - before.first] : undefined,
  );
  const settled = growing ? Math.floor((extent.end - origin) / step) - first : length;
  const begun = Math.floor((extent.start - origin) / step) - first;
  const from = columns.findIndex((column, place) => !column && place >= begun);
  const to = Math.min(settled, length);
  if (from >= 0 && from < to) {
    const grid = gridOf(analysis);
    const query = {
      variable: SIGNALS[signal].arrays[0],
      start: isoTime(origin + (first + from) * step),
      end: isoTime(origin + (first + to) * step),
      columns: to - from,
      rows: ROWS,
      min_range_m: grid.rangeAt(bins[0]),
      max_range_m: grid.rangeAt(bins[1]),
    };
    const matrix = await get(`/analyses/${analysis.id}/matrix`, query, { limitS: 120 });
    matrix.values.forEach((values, place) => {
      columns[from + place] = {
        values: Float32Array.from(values, (value) => value ?? NaN),
        flags: Uint8Array.from(matrix.flags[place]),
        flaggedShare: Float32Array.from(matrix.flagged_share[place]),
        sampled: matrix.profiles_used < matrix.profiles,
      };
    });
  } else if (before?.layout === layout && before.first === first) {
    return before;
  }
  const start = origin + first * step;
  const rows = Math.min(ROWS, bins[1] - bins[0]);
  return { layout, first, columns, rows, bins, signal, start, end: start + length * step };
}
