import { Problem } from "../api.js";
import { button, el } from "../dom.js";
import { sentence } from "../format.js";

/**
 * Opens a modal dialog, which leaves the page when it closes.
 * `build(close, dialog)` gives its content, and may first ask the service for what it needs.
 */
export function openDialog(title, size, build) {
  const close = () => dialog.close();
  const waiting = el("div", { class: "body caption" }, "Loading…");
  const dialog = el(
    "dialog",
    { class: size, "aria-label": title, onclose: () => dialog.remove() },
    el(
      "header",
      {},
      el("h2", {}, title),
      button("✕", close, { class: "quiet", "aria-label": "Close" }),
    ),
    waiting,
  );
  document.body.append(dialog);
  dialog.showModal();
  (async () => {
    try {
      waiting.replaceWith(...[await build(close, dialog)].flat());
      dialog.querySelector("form :is(input, select)")?.focus();
    } catch (problem) {
      if (!(problem instanceof Problem)) throw problem;
      waiting.replaceChildren(el("p", { class: "error" }, sentence(problem.message)));
    }
  })();
  return dialog;
}
