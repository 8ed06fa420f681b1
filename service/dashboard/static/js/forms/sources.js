// The fields of each kind of source, and of what users say about an acquisition.

import { el } from "../dom.js";
import { capitalised, exact, nameOf } from "../format.js";
import { check, fieldOf, grid, more, number, select, text } from "./fields.js";

const MODES = [
  ["T2", "T2"],
  ["T3", "T3"],
];
const EDGES = [
  ["falling", "Falling"],
  ["rising", "Rising (NANO)"],
];

const speed = () =>
  number("source.speed", "Speed", {
    value: 1,
    words: { max: null },
    hint: "1 is real time; or “max”.",
  });

function connector(at, name) {
  return [
    number(`${at}.level_v`, `${name} level`, { unit: "mV", empty: "−50" }),
    number(`${at}.zero_cross_v`, `${name} zero cross`, { unit: "mV", empty: "PICO only" }),
    select(`${at}.edge`, `${name} edge`, EDGES),
    number(`${at}.offset_s`, `${name} offset`, { unit: "ns", empty: "0" }),
  ];
}

export const cardFields = () => [
  grid(
    text("source.serial", "Serial number", { empty: "the first card" }),
    select("source.mode", "Mode", MODES),
    select(
      "source.sync_divider",
      "Sync divider",
      [1, 2, 4, 8].map((each) => [each, String(each)]),
    ),
    number("source.resolution_s", "T3 resolution", { unit: "ps", empty: "the finest" }),
    check("source.long_range", "Long-range mode, which a PICO needs for its trigger output"),
  ),
  more(
    "Inputs",
    grid(connector("source.sync", "Sync")),
    ...[0, 1].map((input) =>
      grid(
        check(`source.inputs.${input}.enabled`, `Record input ${input}`, { value: true }),
        connector(`source.inputs.${input}`, `Input ${input}`),
      ),
    ),
    grid(
      [0, 1].map((input) =>
        number(`source.inputs.${input}.deadtime_s`, `Input ${input} deadtime`, {
          unit: "ns",
          empty: "the shortest",
          hint: "The card's own.",
        }),
      ),
      number("source.offset_s", "T3 window offset", { unit: "ns", empty: "0" }),
    ),
  ),
];

/** Off each time the form opens. While it is off, its period is no part of the request. */
export function triggerFields() {
  const armed = check("armed", "Switch on the trigger output. It can fire a laser.");
  const period = grid(
    number("source.trigger_period_s", "Trigger period", {
      unit: "µs",
      required: "Enter the time between trigger pulses.",
      echo: (seconds) => seconds > 0 && exact(1 / seconds, "Hz"),
    }),
  );
  period.hidden = true;
  armed.addEventListener("change", () => (period.hidden = !fieldOf(armed).read()));
  return el("div", { class: "hazard stack" }, armed, period);
}

export function simulationFields(scenes) {
  const own = { empty: "the scene's" };
  return [
    grid(
      select(
        "source.scene",
        "Scene",
        scenes.map(({ id }) => [id, capitalised(id)]),
        { value: "cloud" },
      ),
      speed(),
      number("source.peak_hz", "Peak flux", { unit: "MHz", ...own }),
      select("source.mode", "Mode", MODES),
    ),
    more(
      "Simulated detector",
      grid(
        number("source.deadtime_s", "True deadtime", { unit: "ns", ...own }),
        number("source.afterpulse_probability", "Afterpulse probability", {
          unit: "%",
          empty: "0",
        }),
        number("source.jitter_s", "Timing jitter", { unit: "ps", empty: "0" }),
        number("source.background_hz", "Background", { unit: "kHz", ...own }),
        number("source.seed", "Seed", { whole: true, empty: "0" }),
      ),
    ),
  ];
}

export const replayFields = (acquisitions) =>
  grid(
    select(
      "source.acquisition_id",
      "Acquisition",
      acquisitions.map((each) => [each.id, `${each.id}: ${nameOf(each).slice(0, 80)}`]),
      { width: "double", required: "There is no finished acquisition with time tags to replay." },
    ),
    speed(),
  );

export const siteFields = () =>
  more(
    "Site and notes, for exports",
    grid(
      text("metadata.site", "Site"),
      number("metadata.latitude_deg", "Latitude", { unit: "°" }),
      number("metadata.longitude_deg", "Longitude", { unit: "°" }),
      number("metadata.altitude_m", "Altitude", { unit: "m" }),
      number("metadata.wavelength_m", "Wavelength", { unit: "nm" }),
      number("metadata.zenith_deg", "Zenith angle", { unit: "°" }),
      number("metadata.azimuth_deg", "Azimuth", { unit: "°" }),
      text("metadata.notes", "Notes", { width: "full" }),
    ),
  );
