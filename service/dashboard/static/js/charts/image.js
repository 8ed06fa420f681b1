// The time-range image and its colour bar.

import { byId, setText } from "../dom.js";
import { pickAt } from "../feeds/profile.js";
import { dateTime, parseTime, si } from "../format.js";
import { binsBetween, gridOf } from "../grid.js";
import { flagNames } from "../quality.js";
import { SIGNALS } from "../signals.js";
import { analysisKey, onChange, state, update } from "../state.js";
import { SteadyLimits } from "./limits.js";
import { Plot, RIGHT_REM, axis, colour, font, inside, rem } from "./plot.js";
import { PALETTE, Raster, colourLimits } from "./raster.js";
import { binTicks, logTicks, timeTicks } from "./ticks.js";

const raster = new Raster();
const limits = new SteadyLimits();
let view = null;

const plot = new Plot(
  byId("image-chart"),
  () => ({
    padding: [0.6 * rem(), RIGHT_REM * rem(), 0, 0],
    axes: [
      axis(timeTicks, { grid: { show: false }, ticks: tickMarks(), spaceRem: 8, sizeRem: 1.9 }),
      axis((min, max, most) => binTicks(min, max, most, view.grid, view.axis), {
        vertical: true,
        label: () => (view.axis === "range" ? "Range" : "Delay"),
        grid: { show: false },
        ticks: tickMarks(),
      }),
    ],
    series: [{}, { paths: () => null, points: { show: false } }],
    cursor: { y: true },
    hooks: { draw: [inside(drawCells), drawColourBar] },
  }),
  {
    onHover: (point) => setText(byId("image-readout"), point ? describe(point) : ""),
    onClick: (point) => cellAt(point) && pickAt(point.x),
    onZoom({ x, y }) {
      if (x) update({ zoomTime: x });
      if (y) update({ zoomBins: binsBetween(...y, view.grid.bins) });
    },
  },
);

const marked = () =>
  state.picked && state.picked.index === state.profile?.index ? state.profile : null;

onChange(
  () => [state.image, state.axis, marked()],
  () => {
    const { image } = state;
    if (!image) return;
    let colours = view?.colours;
    if (image !== view?.image) {
      const subject = String([
        analysisKey(),
        image.signal,
        image.bins,
        state.zoomTime,
        state.night,
      ]);
      colours = limits.follow(subject, colourLimits(image));
      raster.paint(image, colours);
    }
    view = { image, colours, grid: gridOf(state.analysis), axis: state.axis, marked: marked() };
    const times = [image.start, image.end];
    plot.show([times, image.bins], times, image.bins);
  },
);

const tickMarks = () => ({ stroke: colour("faint"), width: 1, size: 0.25 * rem() });

function drawCells(chart) {
  const { ctx, bbox } = chart;
  const unit = rem() * devicePixelRatio;
  ctx.fillStyle = colour("page");
  ctx.fillRect(bbox.left, bbox.top, bbox.width, bbox.height);
  raster.draw(ctx, bbox, 0.55 * unit);
  if (!view.marked) return;
  const x = chart.valToPos(parseTime(view.marked.time), "x", true);
  ctx.fillStyle = colour("text");
  ctx.fillRect(x - 0.05 * unit, bbox.top, 0.1 * unit, bbox.height);
  ctx.beginPath();
  ctx.moveTo(x - 0.45 * unit, bbox.top);
  ctx.lineTo(x + 0.45 * unit, bbox.top);
  ctx.lineTo(x, bbox.top + 0.6 * unit);
  ctx.fill();
}

function drawColourBar({ ctx, bbox }) {
  const unit = rem() * devicePixelRatio;
  const [low, high] = view.colours;
  const [left, bottom] = [bbox.left + bbox.width + 0.7 * unit, bbox.top + bbox.height];
  const gradient = ctx.createLinearGradient(0, bottom, 0, bbox.top);
  PALETTE.forEach((stop, place) => gradient.addColorStop(place / (PALETTE.length - 1), stop));
  ctx.save();
  ctx.fillStyle = gradient;
  ctx.fillRect(left, bbox.top, 0.7 * unit, bbox.height);
  Object.assign(ctx, { font: font(devicePixelRatio), textAlign: "left", textBaseline: "middle" });
  ctx.fillStyle = colour("muted");
  const { tick } = SIGNALS[view.image.signal];
  for (const [power, label] of logTicks(low, high, bbox.height / unit / 1.8, tick)) {
    ctx.fillText(label, left + 1.05 * unit, bottom - ((power - low) / (high - low)) * bbox.height);
  }
  ctx.restore();
}

/** Null where no profile lies. */
function cellAt({ x, y }) {
  const { columns, rows, bins, start, end } = view.image;
  const column = columns[Math.floor(((x - start) / (end - start)) * columns.length)];
  const row = Math.floor(((y - bins[0]) / (bins[1] - bins[0])) * rows);
  if (!column?.values.some((value, each) => !Number.isNaN(value) || column.flags[each]))
    return null;
  return { value: column.values[row], flags: column.flags[row] };
}

function describe(point) {
  const { image, grid } = view;
  const cell = cellAt(point);
  const parts = [
    dateTime(point.x, image.end - image.start < 600 ? 1 : 0),
    view.axis === "range" ? si(grid.rangeAt(point.y), "m", 4) : si(grid.delayAt(point.y), "s", 4),
    Number.isFinite(cell?.value) ? SIGNALS[image.signal].show(cell.value) : "no data",
    flagNames(cell?.flags),
  ];
  return parts.filter(Boolean).join(" · ");
}
