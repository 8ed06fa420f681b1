// The figures at the side: the acquisition's rates, the service's state, the profile's scalars.

import { byId, fact, setChildren } from "../dom.js";
import { MISSING, count, duration, number, si } from "../format.js";
import { onUpdate, state } from "../state.js";

const BYTES_PER_RECORD = 4;
const DAY_S = 86400;
const LONG_BACKLOG_S = 10;

onUpdate(() => {
  setChildren(byId("tiles"), [...rates(), backlog(), disk()], fact);
  byId("scalars-panel").hidden = !state.profile;
  if (state.profile) setChildren(byId("scalars"), scalars(state.profile), fact);
});

function rates() {
  const { acquisition, analysis } = state;
  if (!acquisition) return [];
  const { rates: now, photons, recorded_s: recorded } = acquisition;
  const running = acquisition.state === "running";
  const rate = (value, unit = "Hz") => (acquisition.mode ? si(value ?? 0, unit) : MISSING);
  const mean = running ? "" : " (mean)";
  const noSync = running && !now.sync_hz && recorded > 1 && acquisition.syncs > 0;
  const channel = String(analysis?.recipe.channel ?? 0);
  // Two have room. The one on show is among them.
  const others = Object.keys(photons).filter((each) => each !== channel && photons[each]);
  const channels = [channel, ...others].slice(0, 2).sort((a, b) => a - b);
  return [
    ...channels.map((each) => [`Channel ${each}${mean}`, rate(now.photons_hz[each])]),
    ...(channels.length < 2 ? [[`Records${mean}`, rate(now.records_hz)]] : []),
    [`Laser${mean}`, rate(now.sync_hz), { tone: noSync ? "bad" : null }],
    [
      `Recorded · ${si(acquisition.raw_bytes, "B")}`,
      acquisition.mode ? duration(recorded) : MISSING,
    ],
  ];
}

function backlog() {
  const { status, extent } = state;
  if (!status) return ["Backlog", MISSING];
  const long = status.profiles_pending * (extent?.profileS ?? 0) > LONG_BACKLOG_S;
  const note = `profiles, ${count(status.workers)} worker${status.workers === 1 ? "" : "s"}`;
  return ["Backlog", count(status.profiles_pending), { note, tone: long ? "warning" : null }];
}

/** The time left counts this run's records and results, at their present pace. */
function disk() {
  const { status, acquisition } = state;
  if (!status) return ["Free disk", MISSING];
  const usable = status.disk_free_bytes - status.disk_reserve_bytes;
  let left = Infinity;
  if (acquisition?.state === "running" && acquisition.recorded_s > 0) {
    const results = acquisition.analyses
      .filter((analysis) => analysis.state === "running")
      .reduce((sum, analysis) => sum + analysis.stored_bytes / acquisition.recorded_s, 0);
    const pace = acquisition.source.speed ?? 1;
    left = usable / (pace * (acquisition.rates.records_hz * BYTES_PER_RECORD + results));
  }
  const toRun =
    (acquisition?.repeat ? Infinity : (acquisition?.duration_s ?? Infinity)) -
    (acquisition?.recorded_s ?? 0);
  const tone = usable <= 0 ? "bad" : left < Math.min(DAY_S, toRun) ? "warning" : null;
  const note = usable > 0 && left < Infinity ? `room for about ${roughly(left)}` : null;
  return ["Free disk", si(status.disk_free_bytes, "B"), { note, tone }];
}

function roughly(seconds) {
  const [size, unit] =
    seconds > 2 * DAY_S ? [DAY_S, "d"] : seconds > 7200 ? [3600, "h"] : [60, "min"];
  return `${count(Number(Math.round(seconds / size).toPrecision(2)))} ${unit}`;
}

function scalars(profile) {
  const { flagged_bins: flagged } = profile;
  return [
    ["Peak flux", si(profile.peak_flux_hz, "Hz")],
    ["Peak range", si(profile.peak_range_m, "m", 4)],
    ["Background", si(profile.background_hz, "Hz")],
    ["Active fraction", `${number(100 * profile.active_fraction)} %`],
    ["Photons per shot", number(profile.photons_per_shot)],
    ["Goodness of fit", number(profile.goodness_of_fit)],
    ["Flagged bins", `${count(flagged)} of ${count(state.analysis.bins)}`],
  ];
}
