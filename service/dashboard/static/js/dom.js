// Building elements. Strings only ever become text nodes or attribute values, never markup.

export const byId = (id) => document.getElementById(id);

/** `el("button", { class: "quiet", onclick }, "Close")`. False and null are left out. */
export function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

export const button = (label, onclick, attributes = {}) =>
  el("button", { type: "button", onclick, ...attributes }, label);

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const shown = new WeakMap();

/** One child for each item. Unchanged items are left alone, so that a click or a selection lasts. */
export function setChildren(node, items, build) {
  const key = JSON.stringify(items);
  if (shown.get(node) === key) return;
  shown.set(node, key);
  node.replaceChildren(...items.map(build));
}

/** An entry of a description list. */
export const fact = ([term, value, { tone, note } = {}]) =>
  el(
    "div",
    { "data-tone": tone },
    el("dt", {}, term),
    el("dd", {}, value, note && el("small", {}, note)),
  );
