// Numbers and times as people read them. A missing value is a dash, never a zero.

export const MISSING = "–";
const PREFIXES = ["p", "n", "µ", "m", "", "k", "M", "G", "T", "P"];
const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

const digitsOf = (value, digits, trim) => {
  const text = value.toPrecision(digits);
  return (trim || text.includes("e") ? String(Number(text)) : text).replace("-", "−");
};

export const number = (value, digits = 3) =>
  Number.isFinite(value) ? digitsOf(value, digits, false) : MISSING;

export const count = (value) => value.toLocaleString("en-US").replaceAll(",", "\u202f");

export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** The power of 1000 that suits a value, and its SI prefix. */
export function prefixFor(value) {
  const power = value ? Math.floor(Math.log10(Math.abs(value)) / 3 + 1e-12) : 0;
  const kept = Math.min(Math.max(power, -4), 5);
  return { factor: 1000 ** kept, prefix: PREFIXES[kept + 4] };
}

/** "14.2 kHz". Trailing zeros stay unless `trim`, so that a live figure keeps its width. */
export function si(value, unit, digits = 3, trim = false) {
  if (!Number.isFinite(value)) return MISSING;
  const { factor, prefix } = prefixFor(Number(value.toPrecision(digits)));
  return `${digitsOf(value / factor, digits, trim || !value)} ${prefix}${unit}`;
}

/** A setting, with as many digits as it is likely to have been given. */
export const exact = (value, unit) => si(value, unit, 5, true);

/** To two digits of the uncertainty. */
export function uncertain(value, uncertainty, unit) {
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(uncertainty)), 0), 4);
  return `${value.toFixed(decimals)} ± ${uncertainty.toFixed(decimals)} ${unit}`;
}

/** "2.5×10¹²" */
export function scientific(value, digits = 3) {
  if (!Number.isFinite(value)) return MISSING;
  const [mantissa, exponent] = value
    .toExponential(digits - 1)
    .split("e")
    .map(Number);
  if (Math.abs(exponent) < 3) return digitsOf(value, digits, true);
  const raised = [...String(exponent)].map((digit) => SUPERSCRIPTS[digit] ?? "⁻").join("");
  return `${mantissa === 1 ? "" : `${digitsOf(mantissa, digits, true)}×`}10${raised}`;
}

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return MISSING;
  if (seconds < 10) return si(seconds, "s", 2, true);
  const whole = Math.round(seconds);
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(whole / unit));
  if (days) return `${count(days)} d ${hours % 24} h`;
  if (hours) return `${hours} h ${minutes % 60} min`;
  return minutes ? `${minutes} min ${whole % 60} s` : `${whole} s`;
}

// Times are seconds since 1970 in UTC. `Date` alone would drop the API's microseconds.

export function parseTime(iso) {
  const fraction = iso.match(/\.\d+/)?.[0] ?? "";
  return Date.parse(iso.replace(fraction, "")) / 1000 + Number(fraction);
}

export function isoTime(seconds, decimals = 6) {
  const steps = Math.round(seconds * 10 ** decimals);
  const whole = Math.floor(steps / 10 ** decimals);
  const fraction = String(steps - whole * 10 ** decimals).padStart(decimals, "0");
  const date = new Date(whole * 1000).toISOString().slice(0, 19);
  return `${date}${decimals ? `.${fraction}` : ""}Z`;
}

export const clock = (seconds, decimals = 0) => isoTime(seconds, decimals).slice(11, -1);

export const dateTime = (seconds, decimals = 0) =>
  isoTime(seconds, decimals).replace("T", " ").replace("Z", " UTC");

/** `fifo_overrun` as "FIFO overrun". */
export const words = (name) => name.replaceAll("_", " ").replace("fifo", "FIFO");

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** The service's messages begin in lower case and have no full stop. */
export const sentence = (text) => capitalised(text) + (/[.?!]$/.test(text) ? "" : ".");

/** Of an acquisition or a campaign. */
export const nameOf = (run) =>
  run.metadata.name?.trim() ||
  run.metadata.site?.trim() ||
  `${run.recipes ? "Campaign" : "Acquisition"} ${run.id}`;
