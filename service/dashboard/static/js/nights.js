// A night runs from noon to noon: by the sun at the site's longitude, or by this browser's clock.

const DAY_S = 86400;

/** @typedef {number | null | undefined} Longitude In degrees east */

/**
 * How far local time is ahead of UTC, in seconds.
 * @param {number} time
 * @param {Longitude} longitude
 */
function aheadS(time, longitude) {
  if (longitude == null) return -60 * new Date(time * 1000).getTimezoneOffset();
  return 3600 * Math.round((longitude > 180 ? longitude - 360 : longitude) / 15);
}

/**
 * The date of the evening on which the night round this time begins.
 * @param {number} time
 * @param {Longitude} longitude
 */
export const nightAt = (time, longitude) =>
  new Date((time + aheadS(time, longitude) - DAY_S / 2) * 1000).toISOString().slice(0, 10);

/**
 * The latest night that has passed its midnight, or else the first.
 * @param {{ start: number, end: number }} extent
 * @param {Longitude} longitude
 */
export const lastNight = ({ start, end }, longitude) =>
  nightAt(Math.max(end - DAY_S / 2, start), longitude);

/**
 * A night's start and end, cut to the data if it has any.
 * @param {string} date
 * @param {{ start: number, end: number }} extent
 * @param {Longitude} longitude
 */
export function spanOfNight(date, extent, longitude) {
  const noon = Date.parse(`${date}T12:00Z`) / 1000;
  const [start, end] = [noon, noon + DAY_S].map((time) => time - aheadS(time, longitude));
  const cut = [Math.max(start, extent.start), Math.min(end, extent.end)];
  return cut[0] < cut[1] ? cut : [start, end];
}
