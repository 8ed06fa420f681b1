// The kinds of field. Each has a `path` in the request, which is also how the API names it in errors.

import { el } from "../dom.js";
import { Mistake, parseNumber, showNumber } from "./numbers.js";

const fields = new WeakMap();
let made = 0;

/** The fields under a node, but for those in a hidden part. */
export const fieldsIn = (node, { hidden = false } = {}) =>
  [...node.querySelectorAll(".field")]
    .filter((each) => hidden || !each.closest("[hidden]"))
    .map((each) => fields.get(each));

/** `read()` gives undefined for an empty field, or throws a Mistake. `echo(value)` adds a hint. */
function field(path, label, inputs, { read, write }, options) {
  const { unit, hint = "", echo, required, width = "", value, between } = options;
  const id = `field-${(made += 1)}`;
  const note = el("small", { id: `${id}-hint` }, hint);
  const error = el("p", { id: `${id}-error`, class: "error" });
  inputs[0].id = id;
  for (const input of inputs) input.setAttribute("aria-describedby", `${error.id} ${note.id}`);
  const entry =
    inputs[0].type === "checkbox"
      ? [el("label", {}, inputs[0], label)]
      : [
          el("label", { for: id }, label),
          el("div", { class: "entry" }, inputs[0], between, inputs[1], unit),
        ];
  const node = el("div", { class: `field ${width}`, "data-path": path }, entry, error, note);
  const self = {
    path,
    label,
    unit,
    node,
    input: inputs[0],
    read() {
      const found = read();
      if (found === undefined && required) throw new Mistake(required);
      return found;
    },
    write(newValue) {
      write(newValue);
      changed();
    },
    complain(message) {
      error.textContent = message;
      for (const input of inputs) input.setAttribute("aria-invalid", Boolean(message));
    },
  };

  function changed() {
    self.complain("");
    if (!echo) return;
    try {
      note.textContent = (read() !== undefined && echo(read())) || hint;
    } catch (mistake) {
      if (!(mistake instanceof Mistake)) throw mistake;
      note.textContent = hint;
    }
  }

  node.addEventListener("input", changed);
  fields.set(node, self);
  if (value !== undefined) self.write(value);
  return node;
}

const box = (attributes) =>
  el("input", { type: "text", autocomplete: "off", spellcheck: "false", ...attributes });

/** `parse` and `show` turn what is typed into a value, and back. */
export function text(path, label, options = {}) {
  const { empty, type = "text", lines, parse = String, show = String } = options;
  const input = lines ? el("textarea", { rows: lines }) : box({ placeholder: empty, type });
  const read = () => (input.value.trim() ? parse(input.value.trim()) : undefined);
  const write = (value) => (input.value = value == null ? "" : show(value));
  return field(path, label, [input], { read, write }, options);
}

const inUnit = ({ unit, whole, parse, show }) => ({
  parse: parse ?? ((typed) => parseNumber(typed, unit, whole)),
  show: show ?? ((value) => showNumber(value, unit)),
});

/** `words` maps what may be typed instead of a number to its value. `most` is in SI units. */
export function number(path, label, options = {}) {
  const { unit, empty, words = {}, most = Infinity } = options;
  const { parse, show } = inUnit(options);
  const input = box({ placeholder: empty });
  const read = () => {
    const typed = input.value.trim();
    if (!typed) return undefined;
    if (Object.hasOwn(words, typed.toLowerCase())) return words[typed.toLowerCase()];
    const value = parse(typed);
    if (value > most || (value < 0 && most < Infinity)) {
      throw new Mistake(`Must lie between 0 and ${showNumber(most, unit)} ${unit}.`);
    }
    return value;
  };
  const write = (value) => {
    const word = Object.keys(words).find((each) => words[each] === value);
    input.value = word ?? (value == null ? "" : show(value));
  };
  return field(path, label, [input], { read, write }, options);
}

/** A start and an end. */
export function interval(path, label, options) {
  const { parse, show } = inUnit(options);
  const inputs = ["start", "end"].map((side) => box({ placeholder: side }));
  inputs[1].setAttribute("aria-label", `End of ${label.toLowerCase()}`);
  const read = () => {
    const typed = inputs.map((input) => input.value.trim());
    if (!typed.some(Boolean)) return undefined;
    if (!typed.every(Boolean)) throw new Mistake("Give both the start and the end, or neither.");
    const [start, end] = typed.map((each) => parse(each));
    if (start >= end) throw new Mistake("The start must be less than the end.");
    return [start, end];
  };
  const write = (pair) =>
    inputs.forEach((input, side) => (input.value = pair ? show(pair[side]) : ""));
  return field(
    path,
    label,
    inputs,
    { read, write },
    { ...options, between: "to", width: "double" },
  );
}

/** `choices` are [value, label] pairs. A value that is written and is not among them is added. */
export function select(path, label, choices, options = {}) {
  const values = choices.map(([value]) => value);
  const input = el(
    "select",
    {},
    choices.map(([, name]) => el("option", {}, name)),
  );
  const write = (value) => {
    if (value != null && !values.includes(value)) {
      values.push(value);
      input.append(el("option", {}, String(value)));
    }
    input.selectedIndex = Math.max(values.indexOf(value ?? options.value), 0);
  };
  const read = () => values[input.selectedIndex] ?? undefined;
  return field(path, label, [input], { read, write }, options);
}

export function check(path, label, options = {}) {
  const input = el("input", { type: "checkbox" });
  const access = {
    read: () => input.checked,
    write: (value) => (input.checked = value ?? options.value ?? false),
  };
  return field(path, label, [input], access, { ...options, width: "check full" });
}

export function files(path, label, options) {
  const input = el("input", { type: "file", multiple: true });
  const read = () => (input.files.length ? [...input.files] : undefined);
  const access = { read, write: () => (input.value = "") };
  return field(path, label, [input], access, { ...options, width: "full" });
}

export const fieldOf = (node) => fields.get(node);

export const grid = (...nodes) => el("div", { class: "fields" }, ...nodes);

export const more = (title, ...nodes) =>
  el("details", {}, el("summary", {}, title), el("div", { class: "stack" }, ...nodes));

/** Fills the fields under a node from an object. `within` is the object's own path. */
export function fill(node, values, within = "") {
  for (const each of fieldsIn(node, { hidden: true })) {
    if (!each.path.startsWith(within)) continue;
    const steps = each.path.slice(within.length).split(".");
    each.write(steps.reduce((value, step) => value?.[step], values));
  }
}
