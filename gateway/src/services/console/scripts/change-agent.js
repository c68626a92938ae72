// Suspending and resuming an agent.

/** @import { Agent, Suspension } from "#console/types.js" */
import { actorLabel } from "#console/actors.js";
import { call, get } from "#console/api.js";
import { ask, reasonField, tell } from "#console/dialog.js";
import { make } from "#console/dom.js";
import { currentIfStale } from "#console/edit-form.js";
import { ago } from "#console/format.js";
import { userText, warning } from "#console/parts.js";
import { refresh } from "#console/refresh.js";
import { session } from "#console/session.js";

/** @param {string} name */
export async function suspendAgent(name) {
  if (session().caller.key?.name === name) {
    tell(
      ["You cannot suspend ", userText(name), " from here"],
      warning("You are signed in with a key of this agent. Suspending it would lock you out, so the gateway refuses."),
      make("p", {}, "Sign in with another admin's key or with an access token, or ask the operator."),
    );
    return;
  }
  const reason = reasonField();
  const effect = "Every request of this agent gets 403 at once, and its open streams end. It loses nothing, so you can resume it.";
  const suspended = await ask({
    title: ["Suspend ", userText(name), "?"],
    content: [make("p", {}, effect), reason.element],
    confirm: "Suspend agent",
    isDangerous: true,
    submit: () => call("POST", "/agent/suspend", { query: { name }, body: { reason: reason.input.value } }),
  });
  if (suspended) refresh("Suspended ", userText(name), ".");
}

/**
 * Lifts the suspension that the page shows, and no later one.
 * @param {Agent} agent
 */
export async function resumeAgent({ name, suspension }) {
  const reason = reasonField();
  const expected = { suspension };
  /** @type {{ current?: Agent } | null} */
  const outcome = await ask({
    title: ["Resume ", userText(name), "?"],
    content: [make("p", {}, "It is let in again at once."), reason.element],
    confirm: "Resume agent",
    submit: () =>
      call("POST", "/agent/resume", { query: { name }, body: { reason: reason.input.value, expected } }).then(
        () => ({}),
        async (error) => ({ current: await currentIfStale(error, expected, () => get("/agent", { name })) }),
      ),
  });
  if (!outcome) return;
  const later = outcome.current?.suspension;
  if (!later) {
    refresh(outcome.current ? "Somebody else has resumed " : "Resumed ", userText(name), ".");
    return;
  }
  refresh();
  tell([userText(name), " was not resumed"], make("p", {}, "Somebody else has suspended it again meanwhile."), suspensionBanner(later));
}

/** @param {Suspension} suspension */
export function suspensionBanner({ by, actor, at, reason }) {
  return make(
    "div",
    { className: "banner stopped" },
    make(
      "div",
      {},
      make("strong", {}, "Suspended", reason && ": ", reason && userText(reason)),
      make("div", {}, "By ", actorLabel(actor), ", ", ago(at), ". Every request gets 403."),
      by === "operator" && make("div", {}, "Only the gateway's operator can resume it."),
    ),
  );
}
