// Keeps the columns of the time-range image.
//
// Columns lie on a fixed grid of time, and each is fetched once, when every profile in it has
// settled. So as the image scrolls, the service decodes each profile about once.

import { Problem, get } from "../api.js";
import { isoTime, parseTime } from "../format.js";
import { gridOf } from "../grid.js";
import { lastNight, spanOfNight } from "../nights.js";
import { SIGNALS } from "../signals.js";
import { analysisKey, longitude, onChange, revision, state, update } from "../state.js";
import { loop } from "./loop.js";

const COLUMNS = 600;
const SAMPLED_COLUMNS = 400; // The service reads two profiles for each, and a night should open at once.
const ROWS = 400;
const SHORTEST_SPAN_S = COLUMNS * 1e-5; // The API's times are whole microseconds.
const AUTOMATIC_PROFILES = 400;
const ROUND_SPANS_S = [10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400];

const chosenTimes = () => state.zoomTime ?? state.night;
const wanted = () =>
  JSON.stringify([analysisKey(), state.signal, state.span, state.zoomBins, chosenTimes()]);

let progressSeen = null;

const fetchNow = loop(fetchImage, () => (state.imageFailure ? 5 : 0.5));
onChange(() => [wanted()], fetchNow);

async function fetchImage() {
  const { analysis } = state;
  if (!analysis || state.failure || !(analysis.profiles_fitted + analysis.profiles_failed)) return;
  const asked = wanted();
  const progress = [asked, revision(), analysis.state, analysis.appending];
  if (state.image && String(progress) === progressSeen) return;
  try {
    const extent = await fetchExtent(analysis, state.extent);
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

/** A series holds the first and the last settled profile. Of a long run, only the end moves. */
async function fetchExtent({ path, query, appending }, before) {
  const known = appending && before?.profiles > AUTOMATIC_PROFILES;
  const cut = known ? { start: before.latest, points: 1 } : { points: 5 };
  const { time, duration_s, profiles } = await get(`${path}/series`, { ...query, ...cut });
  if (!time.length) return before;
  const last = { latest: time.at(-1), end: parseTime(time.at(-1)) + duration_s.at(-1) / 2 };
  if (known) return { ...before, ...last };
  const start = parseTime(time[0]) - duration_s[0] / 2;
  // The median, as an acquisition's first and last profile may be short.
  return { ...last, start, profiles, profileS: duration_s.sort((a, b) => a - b)[time.length >> 1] };
}

/** The grid of time, and which of its columns are on show: `length` of them, from `first`. */
function frame(extent, growing) {
  const columnsFor = (seconds) =>
    seconds / extent.profileS > 10 * COLUMNS ? SAMPLED_COLUMNS : COLUMNS;
  const still = (start, end, length = columnsFor(end - start)) => {
    const step = Math.max(end - start, SHORTEST_SPAN_S) / length;
    return { origin: start, step, first: 0, length };
  };
  const elapsed = extent.end - extent.start;
  if (!elapsed) return still(extent.start - 0.5, extent.start + 0.5, 1); // An imported histogram
  if (state.zoomTime) return still(...state.zoomTime);
  const night = state.night ?? (state.span === "night" && lastNight(extent, longitude()));
  // A night that goes on keeps its full length, so that its columns stay where they are.
  const reach = growing ? { ...extent, end: Infinity } : extent;
  if (night) return still(...spanOfNight(night, reach, longitude()));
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
  const growing = analysis.appending;
  const { origin, step, first, length } = frame(extent, growing);
  const { signal } = state;
  const bins = state.zoomBins ?? [0, analysis.bins];
  const layout = JSON.stringify([signal, bins, origin, step, growing || revision()]);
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
      ...analysis.query,
      variable: SIGNALS[signal].arrays[0],
      start: isoTime(origin + (first + from) * step),
      end: isoTime(origin + (first + to) * step),
      columns: to - from,
      rows: ROWS,
      min_range_m: grid.rangeAt(bins[0]),
      max_range_m: grid.rangeAt(bins[1]),
    };
    const matrix = await get(`${analysis.path}/matrix`, query, { limitS: 120 });
    matrix.values.forEach((values, place) => {
      columns[from + place] = {
        values: new Float32Array(values.map((value) => value ?? NaN)),
        flags: new Uint16Array(matrix.flags[place]),
        flaggedShare: new Float32Array(matrix.flagged_share[place]),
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
