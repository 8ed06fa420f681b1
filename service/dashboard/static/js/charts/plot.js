// What the charts share: a uPlot that fills its box, in the page's colours and size of type.

import uPlot from "../../vendor/uplot/uPlot.esm.js";

const page = getComputedStyle(document.documentElement);

export const colour = (name) => page.getPropertyValue(`--${name}`).trim();
export const rem = () => parseFloat(page.fontSize);
export const font = (scale = 1) => `${Math.round(0.88 * rem() * scale)}px ${page.fontFamily}`;

const LEFT_REM = 6.2;
export const RIGHT_REM = 5.6;

/** `ticks(min, max, most)` gives [value, label] pairs for at most about `most` labels. */
export function axis(ticks, { vertical = false, sizeRem = 1.8, spaceRem, ...more } = {}) {
  let found = [];
  return {
    stroke: colour("muted"),
    font: font(),
    labelFont: font(),
    labelSize: 1.3 * rem(),
    size: (vertical ? LEFT_REM - 1.3 : sizeRem) * rem(),
    gap: 0.35 * rem(),
    incrs: [1e30], // uPlot drops an axis unless one of these steps has room for a label.
    grid: { stroke: colour("grid"), width: Math.max(1, rem() / 20) },
    ticks: { show: false },
    splits(plot, _axis, min, max) {
      const length = plot.bbox[vertical ? "height" : "width"] / devicePixelRatio;
      found = ticks(min, max, length / rem() / (spaceRem ?? (vertical ? 2 : 7)));
      return found.map(([value]) => value);
    },
    values: () => found.map(([, label]) => label),
    ...more,
  };
}

/**
 * `options()` gives uPlot's options; it is asked again when the box changes size.
 * A drag reports `onZoom({ x, y })`, each a pair of values or null. The chart never zooms itself.
 */
export class Plot {
  #box;
  #options;
  #events;
  #plot = null;
  #shown = null;
  #pressed = null;

  constructor(box, options, events) {
    this.#box = box;
    this.#options = options;
    this.#events = events;
    new ResizeObserver(() => this.#build()).observe(box);
  }

  /** `x` and `y` are the limits of the axes. */
  show(data, x, y) {
    this.#shown = { data, x, y };
    if (!this.#plot) return this.#build();
    this.#plot.setData(data);
    this.#plot.redraw(false, true); // Labels can change while the limits do not.
  }

  #build() {
    const { clientWidth: width, clientHeight: height } = this.#box;
    if (!this.#shown || !width || !height) return;
    this.#plot?.destroy();
    const { hooks, cursor, ...options } = this.#options();
    const drag = { x: true, y: true, uni: 2 * rem(), dist: 0.5 * rem(), setScale: false };
    const settings = {
      ...options,
      width,
      height,
      legend: { show: false },
      pxAlign: false,
      scales: {
        x: { time: false, range: () => this.#shown.x },
        y: { range: () => this.#shown.y },
      },
      cursor: { y: false, points: { show: false }, ...cursor, drag: { ...drag, ...cursor?.drag } },
      hooks: {
        ...hooks,
        setCursor: [(plot) => this.#events.onHover(pointAt(plot))],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
    const plot = (this.#plot = new uPlot(settings, this.#shown.data, this.#box));
    plot.over.ondblclick = () => this.#events.onReset?.();
    plot.over.onmousedown = (event) => (this.#pressed = event);
    plot.over.onmouseup = ({ x, y, button }) => {
      const still =
        this.#pressed && Math.hypot(x - this.#pressed.x, y - this.#pressed.y) < drag.dist;
      if (still && button === 0 && pointAt(plot)) this.#events.onClick?.(pointAt(plot));
    };
  }

  #zoom(plot) {
    const { left, top, width, height } = plot.select;
    const between = (scale, from, to, whole) =>
      Math.abs(to - from) < 2 || Math.abs(to - from) > whole - 2
        ? null
        : [plot.posToVal(from, scale), plot.posToVal(to, scale)];
    const x = between("x", left, left + width, plot.over.clientWidth);
    const y = between("y", top + height, top, plot.over.clientHeight);
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    this.#events.onZoom({ x, y });
  }
}

function pointAt(plot) {
  const { left, top } = plot.cursor;
  return left >= 0 ? { x: plot.posToVal(left, "x"), y: plot.posToVal(top, "y") } : null;
}

/** A hook that draws inside the plotting area only, and leaves the context as it found it. */
export const inside = (draw) => (plot) => {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  draw(plot);
  ctx.restore();
};
