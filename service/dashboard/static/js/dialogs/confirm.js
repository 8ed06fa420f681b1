import { el } from "../dom.js";
import { form } from "../forms/form.js";
import { openDialog } from "./dialog.js";

/** Asks first, then awaits `act`, whose errors stay in the dialog. Resolves to whether it was done. */
export function confirm(title, text, action, act = () => {}) {
  return new Promise((resolve) => {
    const dialog = openDialog(title, "narrow", (close) =>
      form(el("p", {}, text), {
        action,
        style: "danger",
        cancel: close,
        async submit(_values, report) {
          report("Working…");
          await act();
          resolve(true);
          close();
        },
      }),
    );
    dialog.addEventListener("close", () => resolve(false));
  });
}
