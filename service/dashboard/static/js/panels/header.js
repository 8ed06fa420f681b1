// The top bar and the banner under it.

import { hasToken, post } from "../api.js";
import { condition } from "../condition.js";
import { browse } from "../dialogs/browse.js";
import { confirm } from "../dialogs/confirm.js";
import { signIn, signOut } from "../dialogs/sign-in.js";
import { start } from "../dialogs/start.js";
import { uploadFile } from "../dialogs/upload.js";
import { byId, setText } from "../dom.js";
import { pin, refresh } from "../feeds/service.js";
import { nameOf } from "../format.js";
import { canWrite, onUpdate, state } from "../state.js";

byId("follow").onclick = () => pin(null);
byId("start").onclick = start;
byId("upload").onclick = uploadFile;
byId("browse").onclick = browse;
byId("sign").onclick = () => (hasToken() && state.rights ? signOut() : signIn());
byId("stop").onclick = () => {
  const { acquisition } = state;
  const text = `“${nameOf(acquisition)}” stops recording. All that it has recorded is kept.`;
  confirm("Stop the run?", text, "Stop", async () => {
    await post(`/acquisitions/${acquisition.id}/stop`);
    refresh();
  });
};

onUpdate(() => {
  const { acquisition, rights, failure } = state;
  const { label, tone = "", banner = "" } = condition();
  setText(byId("condition"), label);
  setText(byId("banner"), banner);
  byId("condition").dataset.tone = byId("banner").dataset.tone = tone;
  byId("banner").hidden = !banner;
  document.body.classList.toggle("outdated", label === "Stale" || Boolean(failure));
  document.body.classList.toggle("unreachable", Boolean(failure));
  setText(byId("name"), acquisition ? nameOf(acquisition) : "");
  document.title = `${label} · tauflux`;

  byId("follow").hidden = state.pinned === null;
  // Stop stays while the polls fail: the service can stop a run without its database.
  byId("stop").hidden = !canWrite() || acquisition?.state !== "running";
  byId("start").hidden = byId("upload").hidden = !canWrite();
  byId("browse").hidden = !rights;
  byId("sign").hidden = !rights?.token_required && failure?.status !== 401;
  const action = hasToken() && rights ? "Sign out" : "Sign in";
  setText(byId("sign"), rights?.access === "read" ? `Read only · ${action}` : action);
});
