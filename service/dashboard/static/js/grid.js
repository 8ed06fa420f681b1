// An analysis's bins. A position counts bins from the window's start: bin i spans i to i + 1.

export const METRES_PER_SECOND_OF_DELAY = 299792458 / 2;

export function gridOf({ recipe, bins }) {
  const delayAt = (position) => recipe.window_s[0] + position * recipe.bin_s;
  const rangeAt = (position) =>
    delayAt(position) * METRES_PER_SECOND_OF_DELAY + recipe.range_offset_m;
  return { bins, delayAt, rangeAt };
}

/** Whole bins, four or more, that cover the stretch between two positions. */
export function binsBetween(low, high, bins) {
  const first = Math.max(Math.min(Math.floor(low), bins - 4), 0);
  return [first, Math.min(Math.max(Math.ceil(high), first + 4), bins)];
}
