// The image's cells as pixels.

import { logLimits } from "./limits.js";

// Every sixteenth colour of viridis (Smith and van der Walt, CC0). No end of it is black, as gaps are.
export const PALETTE = (
  "#440154 #48186a #472d7b #424086 #3b528b #33638d #2c728e #26828e #21918c " +
  "#1fa088 #28ae80 #3fbc73 #5ec962 #84d44b #addc30 #d8e219 #fde725"
).split(" ");

const squeezed = document.createElement("canvas");

const LEVELS = 256;
const COLOURS = Array.from({ length: LEVELS }, (_, level) => {
  const place = (level / (LEVELS - 1)) * (PALETTE.length - 1);
  const below = Math.min(Math.floor(place), PALETTE.length - 2);
  const channel = (hex, at) => parseInt(hex.slice(at, at + 2), 16);
  const mix = (at) =>
    channel(PALETTE[below], at) * (below + 1 - place) +
    channel(PALETTE[below + 1], at) * (place - below);
  return [mix(1), mix(3), mix(5)];
});

/** Limits for the colour scale, as log10. Flagged cells count only where there are no others. */
export function colourLimits({ columns }) {
  const [good, flagged] = [[], []];
  let peak = 0;
  columns.forEach((column, place) => {
    column?.values.forEach((value, row) => {
      if (!(value > 0)) return;
      if (!column.flags[row] && value > peak) peak = value;
      if ((row + place) % 16 === 0) (column.flags[row] ? flagged : good).push(value);
    });
  });
  const sorted = Float32Array.from(good.length ? good : flagged).sort();
  const low = sorted[Math.floor(0.02 * sorted.length)] ?? peak;
  const high = peak || sorted.at(-1);
  return logLimits(Math.log10(low), Math.log10(high) - 0.15);
}

/** Holds one pixel for each cell, and draws them stretched, with the flagged ones hatched. */
export class Raster {
  #cells = document.createElement("canvas");
  #flagged = document.createElement("canvas");
  #hatch = document.createElement("canvas");
  #tile = document.createElement("canvas");
  #anyFlagged = false;

  paint({ columns, rows }, [low, high]) {
    const width = columns.length;
    const [cells, flagged] = [new ImageData(width, rows), new ImageData(width, rows)];
    const [pixels, mask] = [cells.data, flagged.data];
    this.#anyFlagged = false;
    columns.forEach((column, place) => {
      for (let row = 0; column && row < rows; row++) {
        const at = 4 * ((rows - 1 - row) * width + place);
        const value = column.values[row];
        if (column.flags[row]) {
          mask[at + 3] = 110 + 145 * column.flaggedShare[row];
          this.#anyFlagged = true;
        }
        if (Number.isNaN(value)) continue;
        const share = value > 0 ? (Math.log10(value) - low) / (high - low) : 0;
        const rgb = COLOURS[Math.round(Math.min(Math.max(share, 0), 1) * (LEVELS - 1))];
        pixels[at] = rgb[0];
        pixels[at + 1] = rgb[1];
        pixels[at + 2] = rgb[2];
        pixels[at + 3] = 255;
      }
    });
    blank(this.#cells, width, rows).putImageData(cells, 0, 0);
    blank(this.#flagged, width, rows).putImageData(flagged, 0, 0);
  }

  /** `pitch` is the distance between the lines of the hatching. */
  draw(ctx, { left, top, width, height }, pitch) {
    stretch(ctx, this.#cells, left, top, width, height);
    if (!this.#anyFlagged || width < 1 || height < 1) return;
    const hatch = blank(this.#hatch, width, height);
    stretch(hatch, this.#flagged, 0, 0, width, height);
    hatch.globalCompositeOperation = "source-in";
    hatch.fillStyle = hatch.createPattern(this.#stripes(Math.round(pitch)), "repeat");
    hatch.fillRect(0, 0, width, height);
    ctx.drawImage(this.#hatch, left, top);
  }

  /** The veil between the lines marks a cell that is too small to be crossed by one. */
  #stripes(pitch) {
    const ctx = blank(this.#tile, pitch, pitch);
    ctx.fillStyle = "#8892a050";
    ctx.fillRect(0, 0, pitch, pitch);
    for (const shift of [-pitch, 0, pitch]) {
      ctx.moveTo(shift - 1, pitch + 1);
      ctx.lineTo(shift + pitch + 1, -1);
    }
    // Light on dark, to stand out at either end of the colour scale.
    Object.assign(ctx, { strokeStyle: "#000000a0", lineWidth: pitch / 3 }).stroke();
    Object.assign(ctx, { strokeStyle: "#ffffffa0", lineWidth: pitch / 9 }).stroke();
    return this.#tile;
  }
}

function blank(canvas, width, height) {
  Object.assign(canvas, { width, height });
  return canvas.getContext("2d");
}

/** Cells keep hard edges. Only where they outnumber the pixels are they blended, lest one be lost. */
function stretch(ctx, cells, left, top, width, height) {
  if (cells.height > height && cells.width < width) {
    const lower = blank(squeezed, cells.width, height);
    lower.imageSmoothingQuality = "high";
    lower.drawImage(cells, 0, 0, cells.width, height);
    cells = squeezed;
  }
  ctx.imageSmoothingEnabled = cells.width > width;
  ctx.drawImage(cells, left, top, width, height);
}
