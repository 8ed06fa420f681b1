// The figures at the side: the acquisition's rates, the service's state, the profile's scalars.

import { byId, fact, setChildren } from "../dom.js";
import { forecast } from "../forecast.js";
import { MISSING, capitalised, count, duration, number, si } from "../format.js";
import { channelName } from "../labels.js";
import { onUpdate, state, subject } from "../state.js";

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
  const rate = (value, unit = "Hz") => (recorded ? si(value ?? 0, unit) : MISSING);
  const mean = subject().state === "running" ? "" : " (mean)";
  const noSync = running && !now.sync_hz && recorded > 1 && acquisition.syncs > 0;
  // Two have room. The one on show is among them, even if it is dark.
  const lit = Object.keys(photons).filter((each) => photons[each]);
  const shown = String(analysis?.recipe.channel ?? lit[0] ?? 0);
  const first = running || lit.includes(shown) ? [shown] : [];
  const channels = [...new Set([...first, ...lit])].slice(0, 2).sort();
  const filler =
    now.records_hz || running
      ? [`Records${mean}`, rate(now.records_hz)]
      : ["Shots", count(acquisition.syncs)];
  const { files } = acquisition.input;
  const { raw_bytes: bytes, recorded_s: inAll } = subject();
  return [
    ...channels.map((each) => [capitalised(channelName(each)) + mean, rate(now.photons_hz[each])]),
    ...(channels.length < 2 ? [filler] : []),
    [`Laser${mean}`, rate(now.sync_hz), { tone: noSync ? "bad" : null }],
    [
      `Recorded · ${si(bytes, "B")}`,
      inAll ? duration(inAll) : MISSING,
      { note: files > 1 && `${count(files)} files` },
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

function disk() {
  const { status, acquisition, campaign } = state;
  if (!status) return ["Free disk", MISSING];
  const free = si(status.disk_free_bytes, "B");
  if (status.disk_free_bytes <= status.disk_reserve_bytes)
    return ["Free disk", free, { tone: "bad" }];
  const { fullInS = Infinity, rawS, resultsS } = forecast(status, acquisition, campaign) ?? {};
  if (fullInS < Infinity) {
    const toRun = campaign
      ? Infinity
      : (acquisition.duration_s ?? Infinity) - acquisition.recorded_s;
    const tone = fullInS < Math.min(DAY_S, toRun) ? "warning" : null;
    return ["Free disk", free, { note: `room for about ${roughly(fullInS)}`, tone }];
  }
  const kept = resultsS < Infinity ? `, ${roughly(resultsS)} of profiles` : "";
  return ["Free disk", free, { note: rawS < Infinity && `keeps ${roughly(rawS)} raw${kept}` }];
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
