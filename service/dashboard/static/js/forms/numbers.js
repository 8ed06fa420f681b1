// Numbers as people type them, in a field's own unit.

const POWERS = { ps: -12, ns: -9, nm: -9, µs: -6, ms: -3, mV: -3, "%": -2, km: 3, kHz: 3, MHz: 6 };
const NUMBER = /^([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,3}))?$/i;

/** What is wrong with an entry, in words for the user. */
export class Mistake extends Error {}

/** The value in SI units. The decimal point is moved in the text, so 29.1 ns is just 29.1e-9. */
export function parseNumber(typed, unit, whole = false) {
  let text = typed.normalize("NFKC").replace("−", "-").trim();
  const suffix = unit?.normalize("NFKC");
  if (suffix && text.endsWith(suffix)) text = text.slice(0, -suffix.length).trim();
  text = text.replace(/(?<=\d)[\s'_](?=\d{3}(\D|$))/g, "");
  if ((whole ? /^[+-]?[1-9]\d{0,2}([.,]\d{3})+$/ : /^[+-]?[1-9]\d{0,2}(,\d{3})+$/).test(text)) {
    const plain = text.replace(/[.,]/g, "");
    const readings = whole ? plain : `${plain} or ${text.replace(",", ".")}`;
    throw new Mistake(`“${typed}” can be read in two ways. Write ${readings}.`);
  }
  const [, digits, exponent = 0] = text.replace(",", ".").match(NUMBER) ?? [];
  const value = Number(`${digits}e${Number(exponent) + (POWERS[unit] ?? 0)}`);
  if (!Number.isFinite(value)) throw new Mistake(`Enter a number${unit ? `, in ${unit}` : ""}.`);
  if (whole && !Number.isSafeInteger(value)) throw new Mistake("Enter a whole number.");
  return value;
}

/** An SI value as a field of this unit shows it. */
export const showNumber = (value, unit) =>
  String(unit ? Number((value / 10 ** (POWERS[unit] ?? 0)).toPrecision(12)) : value);
