// The top bar and the banner under it.

import { hasToken, post } from "../api.js";
import { condition } from "../condition.js";
import { browse } from "../dialogs/browse.js";
import { confirm } from "../dialogs/confirm.js";
import { signIn, signOut } from "../dialogs/sign-in.js";
import { start } from "../dialogs/start.js";
import { uploadFiles } from "../dialogs/upload.js";
import { byId, setText } from "../dom.js";
import { pin, refresh } from "../feeds/service.js";
import { nameOf } from "../format.js";
import { canWrite, onUpdate, state, subject } from "../state.js";

const TRIGGER = {
  on: "is on: it may be firing a laser",
  armed: "is off, but will come on again by itself and may fire a laser",
};

byId("follow").onclick = () => pin(null);
byId("whole").onclick = () => pin(`c${state.campaign.id}`);
byId("start").onclick = start;
byId("upload").onclick = () => uploadFiles();
byId("browse").onclick = browse;
byId("sign").onclick = () => (hasToken() && state.rights ? signOut() : signIn());
byId("stop").onclick = () => {
  const { acquisition, campaign } = state;
  const path = campaign ? `/campaigns/${campaign.id}` : `/acquisitions/${acquisition.id}`;
  const text = `“${nameOf(campaign ?? acquisition)}” stops recording. All that it has recorded is kept.`;
  confirm("Stop the run?", text, "Stop", async () => {
    await post(`${path}/stop`);
    refresh();
  });
};
byId("resume").onclick = () => {
  const { id, source } = state.campaign;
  const laser = source.trigger_period_s
    ? " Its trigger output comes on, and can fire a laser."
    : "";
  confirm("Resume the run?", `It starts its next acquisition.${laser}`, "Resume", async () => {
    await post(`/campaigns/${id}/resume`);
    refresh();
  });
};

/** Whatever is on show. While the service does not answer, its last word stands. */
function laserWarning() {
  const { state: trigger = "off", detail } = state.status?.trigger ?? {};
  if (trigger === "off") return "";
  const warning = TRIGGER[trigger] ?? "may be on, and firing a laser";
  return `The trigger output ${warning}${detail ? ` (${detail})` : ""}.`;
}

onUpdate(() => {
  const { acquisition, campaign, whole, rights, failure } = state;
  const { label, tone = "", banner = "" } = condition();
  setText(byId("condition"), label);
  setText(byId("banner"), banner);
  byId("condition").dataset.tone = byId("banner").dataset.tone = tone;
  byId("banner").hidden = !banner;
  setText(byId("laser"), laserWarning());
  byId("laser").hidden = !laserWarning();
  document.body.classList.toggle("outdated", /^(Stale|Down)/.test(label) || Boolean(failure));
  document.body.classList.toggle("unreachable", Boolean(failure));
  setText(byId("name"), subject() ? nameOf(subject()) : "");
  document.title = `${label} · tauflux`;

  byId("follow").hidden = state.pinned === null;
  // Stop stays while the polls fail: the service can stop a run without its database.
  const goesOn = campaign ? campaign.state !== "stopped" : acquisition?.state === "running";
  byId("stop").hidden = !canWrite() || !goesOn;
  byId("resume").hidden = !canWrite() || campaign?.state !== "down";
  byId("whole").hidden = !campaign || whole;
  byId("start").hidden = byId("upload").hidden = !canWrite();
  byId("browse").hidden = !rights;
  byId("sign").hidden = !rights?.token_required && failure?.status !== 401;
  const action = hasToken() && rights ? "Sign out" : "Sign in";
  setText(byId("sign"), rights?.access === "read" ? `Read only · ${action}` : action);
});
