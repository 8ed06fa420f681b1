// A form: reads its fields into a request, and puts each error beside the field that it names.

import { Problem } from "../api.js";
import { button, el } from "../dom.js";
import { sentence } from "../format.js";
import { fieldsIn } from "./fields.js";
import { Mistake, showNumber } from "./numbers.js";

const BOUND = /^Input should be (greater|less) than( or equal to)? (\S+)$/;
const BOUNDS = { greater: ["more than", "at least"], less: ["less than", "at most"] };

/** `submit(values, report)` does the work; `report(text)` tells how it is going. */
export function form(content, { action, style = "primary", submit, cancel }) {
  const error = el("p", { class: "error", role: "alert" });
  const progress = el("p", { class: "caption", role: "status" });
  const send = el("button", { class: style }, action);
  const node = el(
    "form",
    { novalidate: true, onsubmit },
    el("div", { class: "body" }, content),
    el("footer", {}, error, progress, cancel && button("Cancel", cancel), send),
  );

  async function onsubmit(event) {
    event.preventDefault();
    const fields = fieldsIn(node);
    error.textContent = "";
    const values = read(fields);
    if (values) {
      send.disabled = true;
      try {
        await submit(values, (text) => (progress.textContent = text));
      } catch (problem) {
        if (!(problem instanceof Problem)) throw problem;
        error.textContent = place(problem, fields);
      } finally {
        send.disabled = false;
        progress.textContent = "";
      }
    }
    const wrong = [...node.querySelectorAll("[aria-invalid=true]")].filter(
      (each) => !each.closest("[hidden]"),
    );
    for (const input of wrong) input.closest("details")?.setAttribute("open", "");
    wrong[0]?.focus();
    wrong[0]?.closest(".field").scrollIntoView({ block: "nearest" });
  }

  return node;
}

/** Null if some entry is wrong. */
function read(fields) {
  const values = {};
  let valid = true;
  for (const field of fields) {
    field.complain("");
    try {
      put(values, field.path.split("."), field.read());
    } catch (mistake) {
      if (!(mistake instanceof Mistake)) throw mistake;
      field.complain(mistake.message);
      valid = false;
    }
  }
  return valid ? values : null;
}

function put(target, [step, ...rest], value) {
  if (value === undefined) return;
  if (!rest.length) target[step] = value;
  else put((target[step] ??= /^\d+$/.test(rest[0]) ? [] : {}), rest, value);
}

/** Returns what belongs to no field. */
function place(problem, fields) {
  const left = problem.errors.length ? [] : [sentence(problem.message)];
  for (const { field: path, message } of problem.errors) {
    const field = fields.find((each) => `${path}.`.startsWith(`${each.path}.`));
    if (field) field.complain(plainly(message, field, fields));
    else left.push(plainly(message, null, fields));
  }
  return left.join(" ");
}

/** The API speaks in SI units and field names; the form in its own units and labels. */
function plainly(message, field, fields) {
  const shown = (value) => `${showNumber(Number(value), field.unit)} ${field.unit ?? ""}`.trim();
  if (field && message === "Field required") return "This needs a value.";
  const [, side, orEqual, bound] = message.match(BOUND) ?? [];
  if (field && side) return `Must be ${BOUNDS[side][orEqual ? 1 : 0]} ${shown(bound)}.`;
  const [, low, high] = message.match(/^\S+ must lie between (\S+) and ([^\s,]+)/) ?? [];
  if (field && Number.isFinite(low - high))
    return `Must lie between ${shown(low)} and ${shown(high)}.`;
  const labelled = (name) => {
    const named = fields.find(({ path }) => `.${path}`.endsWith(`.${name}`));
    return named ? `“${named.label}”` : name;
  };
  const withoutFlags = message.replace(/--[a-z-]+, (?=[a-z]+_)/g, "");
  return sentence(withoutFlags.replace(/\b[a-z][a-z\d.]*(_[a-z]+)+\b/g, labelled));
}
