// Asks for a token when the service wants one.

import { Problem, get, setToken } from "../api.js";
import { el } from "../dom.js";
import { refresh } from "../feeds/service.js";
import { check, grid, text } from "../forms/fields.js";
import { form } from "../forms/form.js";
import { onChange, state, update } from "../state.js";
import { openDialog } from "./dialog.js";

const REFUSED = "the service does not know this token";

let dialog = null;

const refused = () => state.failure?.status === 401;
onChange(
  () => [refused()],
  () => (refused() ? signIn() : dialog?.close()),
);

export function signIn() {
  if (dialog?.open) return;
  const content = [
    el("p", { class: "caption" }, "This service needs a token. The read token is enough to watch."),
    grid(
      text("token", "Token", {
        type: "password",
        width: "full",
        required: "Enter a token.",
        hint: "TAUFLUX_TOKEN, TAUFLUX_READ_TOKEN, or the file “token” in the data folder.",
      }),
      check("remember", "Remember it in this browser"),
    ),
  ];
  dialog = openDialog("Sign in", "narrow", (close) =>
    form(content, {
      action: "Sign in",
      async submit({ token, remember }) {
        const rights = await rightsOf(token);
        setToken(token, remember);
        update({ rights });
        close();
        refresh();
      },
    }),
  );
}

async function rightsOf(token) {
  const wrong = new Problem(401, REFUSED, [{ field: "token", message: REFUSED }]);
  if (!/^[ -~]+$/.test(token)) throw wrong; // No header could carry it.
  try {
    return await get("/access", { cookie: true }, { bearer: token });
  } catch (problem) {
    throw problem.status === 401 ? wrong : problem;
  }
}

export async function signOut() {
  setToken(null);
  // The cookie vouches for its own removal. A service that is down has forgotten it anyway.
  await get("/access", { cookie: false }).catch(() => {});
  location.reload();
}
