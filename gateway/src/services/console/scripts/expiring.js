// The reminder that keys are about to expire.

/** @import { Key } from "#console/types.js" */
import { get } from "#console/api.js";
import { make } from "#console/dom.js";
import { count } from "#console/format.js";
import { EXPIRES_SOON_DAYS } from "#console/key-table.js";
import { button } from "#console/parts.js";

/** `null` if no key expires soon. A failure gives `null` too, and leaves the list beside it to say why. */
export async function expiringBanner() {
  /** @type {{ keys: Key[], next_cursor: string | null } | null} */
  const page = await get("", { expiring_within: `${EXPIRES_SOON_DAYS}d` }).catch(() => null);
  if (!page?.keys.length) return null;
  const subject = `${page.next_cursor ? "Over " : ""}${count(page.keys.length, "key")}`;
  const text = `${subject} ${page.keys.length === 1 ? "expires" : "expire"} within ${EXPIRES_SOON_DAYS} days.`;
  return make("p", { className: "banner warning" }, make("span", {}, text), button("Show", showExpiring));
}

function showExpiring() {
  location.hash = "#keys?status=expiring";
}
