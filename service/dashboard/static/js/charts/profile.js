// The profile's two charts: the signal, and the active fraction beneath it.

import { byId, setText } from "../dom.js";
import { number, si } from "../format.js";
import { binsBetween, gridOf } from "../grid.js";
import { mergedChannels } from "../labels.js";
import { FLAGS, flagNames } from "../quality.js";
import { SIGNALS } from "../signals.js";
import { analysisKey, onChange, state, update } from "../state.js";
import { curvesOf, limitsOf, valuesOf } from "./curves.js";
import { SteadyLimits } from "./limits.js";
import { Plot, axis, colour, inside, rem } from "./plot.js";
import { binTicks, linearTicks, logTicks } from "./ticks.js";

const limits = new SteadyLimits();
let view = null; // What is drawn: the charts redraw from it when they change size.

export const resetZoom = () => update({ zoomBins: null, zoomValues: null });

const events = {
  onHover: describe,
  onReset: resetZoom,
  onZoom({ x, y }) {
    if (x) update({ zoomBins: binsBetween(...x, view.grid.bins) });
    if (y && y[1] - y[0] > 1e-5 * Math.abs(y[1])) update({ zoomValues: y });
  },
};

const xTicks = (min, max, most) => binTicks(min, max, most, view.grid, view.axis);
const yTicks = (min, max, most) =>
  (view.scale === "log" ? logTicks : linearTicks)(min, max, most, view.signal.tick);
const line = (name, width) => ({
  stroke: colour(name),
  width: width * rem(),
  points: { show: false },
});

const signalPlot = new Plot(
  byId("signal-chart"),
  () => ({
    padding: [0.5 * rem(), 1.4 * rem(), 0, 0],
    axes: [
      axis(xTicks, { sizeRem: 0.8, values: () => [] }),
      axis(yTicks, { vertical: true, label: () => view.signal.label }),
    ],
    series: [
      {},
      line("band", 0),
      line("band", 0),
      line("second", 0.07),
      line("first", 0.07),
      line("corrected", 0.12),
    ],
    bands: [{ series: [1, 2], fill: colour("band") }],
    hooks: { drawAxes: [inside(shadeFlags), inside(drawRaw)], draw: [inside(drawLoneValues)] },
  }),
  events,
);

const activePlot = new Plot(
  byId("active-chart"),
  () => ({
    padding: [0.5 * rem(), 1.4 * rem(), 0, 0],
    axes: [
      axis(xTicks),
      axis(() => [0, 0.5, 1].map((share) => [share, `${100 * share} %`]), {
        vertical: true,
        label: "Active",
      }),
    ],
    series: [{}, { ...line("active", 0.1), fill: `${colour("active")}1c` }, line("second", 0.1)],
    cursor: { drag: { y: false, uni: null } },
    hooks: { drawAxes: [inside(shadeFlags)] },
  }),
  events,
);

onChange(
  () => [state.profile, state.scale, state.axis, state.zoomBins, state.zoomValues],
  () => {
    const { profile, scale } = state;
    if (!profile) return;
    const grid = gridOf(state.analysis);
    const values = valuesOf(profile, grid);
    const curves = curvesOf(values, scale);
    const bins = state.zoomBins ?? [0, grid.bins];
    view = { grid, values, curves, bins, scale, axis: state.axis, signal: SIGNALS[profile.signal] };
    const subject = String([analysisKey(), profile.signal, scale, bins, state.picked === null]);
    const y =
      state.zoomValues ?? limits.follow(subject, limitsOf(curves, values.flags, bins, scale));
    const centres = values.flags.map((_, bin) => bin + 0.5);
    const none = centres.map(() => null);
    const { upper, lower, second = none, first = none, corrected } = curves;
    signalPlot.show([centres, upper, lower, second, first, corrected], bins, y);
    activePlot.show([centres, values.active, values.share ?? none], bins, [0, 1.04]);
  },
);

/** Each flag tints its bins, and has a lane of its own at the foot for where several meet. */
function shadeFlags(plot) {
  const { ctx, bbox } = plot;
  const { flags } = view.values;
  const [first, end] = view.bins;
  const lane = 0.2 * rem() * devicePixelRatio;
  let foot = bbox.top + bbox.height;
  for (const { bit, colour: tint } of FLAGS) {
    const [shade, strip] = [new Path2D(), new Path2D()];
    let found = false;
    for (let bin = first; bin < end; bin++) {
      if (!(flags[bin] & bit)) continue;
      const left = plot.valToPos(bin, "x", true);
      while (flags[bin + 1] & bit) bin++;
      const width = Math.max(plot.valToPos(bin + 1, "x", true) - left, lane / 2);
      shade.rect(left, bbox.top, width, bbox.height);
      strip.rect(left, foot - lane, width, lane);
      found = true;
    }
    ctx.fillStyle = `${tint}20`;
    ctx.fill(shade);
    ctx.fillStyle = tint;
    ctx.fill(strip);
    if (found) foot -= lane;
  }
}

function drawRaw(plot) {
  const crowding = ((view.bins[1] - view.bins[0]) * rem() * devicePixelRatio) / plot.bbox.width;
  const radiusRem = Math.min(Math.max(0.24 / crowding ** 0.3, 0.06), 0.2);
  drawDots(plot, view.curves.raw, `${colour("raw")}d0`, radiusRem);
}

/** A value between two gaps makes no line. */
function drawLoneValues(plot) {
  const lone = view.curves.corrected.map((value, bin, all) =>
    all[bin - 1] == null && all[bin + 1] == null ? value : null,
  );
  drawDots(plot, lone, colour("corrected"), 0.12);
}

function drawDots(plot, heights, fill, radiusRem) {
  const { ctx } = plot;
  const radius = radiusRem * rem() * devicePixelRatio;
  ctx.fillStyle = fill;
  for (let bin = view.bins[0]; bin < view.bins[1]; bin++) {
    if (heights[bin] === null) continue;
    const [x, y] = [plot.valToPos(bin + 0.5, "x", true), plot.valToPos(heights[bin], "y", true)];
    if (radiusRem < 0.1) {
      ctx.fillRect(x - radius, y - radius, 2 * radius, 2 * radius); // Many, tiny, and quicker
    } else {
      ctx.beginPath();
      ctx.arc(x, y, radius, 0, 2 * Math.PI);
      ctx.fill();
    }
  }
}

const channels = () => mergedChannels(state.analysis.recipe);

function restsOn(share) {
  const percent = Math.round(100 * share);
  return percent ? `${percent} % from ${channels()[1]}` : `from ${channels()[0]}`;
}

function describe(point) {
  const hovered = byId("profile").querySelector(".u-over:hover");
  if (!hovered) setText(byId("profile-readout"), "");
  if (!point || !hovered) return;
  const { grid, values, signal, bins } = view;
  const bin = Math.min(Math.max(Math.floor(point.x), bins[0]), bins[1] - 1);
  const show = (name) => (values[name][bin] === null ? "missing" : signal.show(values[name][bin]));
  const parts = [
    view.axis === "range"
      ? si(grid.rangeAt(bin + 0.5), "m", 5)
      : si(grid.delayAt(bin + 0.5), "s", 5),
    `corrected ${show("corrected")} (${show("lower")} to ${show("upper")})`,
    flagNames(values.flags[bin]),
    values.share?.[bin] != null && restsOn(values.share[bin]),
    `raw ${show("raw")}`,
    values.first && `${channels()[0]} ${show("first")}, ${channels()[1]} ${show("second")}`,
    `active ${number(100 * values.active[bin])} %`,
  ];
  setText(byId("profile-readout"), parts.filter(Boolean).join(" · "));
}
