// Keeps a page up to date by asking its server, and says so when the page is no longer live.

import { byId, fill } from "./elements.js";
import { duration } from "./formats.js";
import { _ } from "./translation.js";

// The pause between an answer and the next request.
const POLL_EVERY_MS = 1000;
// A request that has hung is given up after this, so that polling goes on.
const TIMEOUT_MS = 4000;
// Long enough that one lost or slow answer does not grey the page out.
const STALE_AFTER_MS = 4000;

/** The JSON at `path`, or null if the server gives none in time. */
export async function get(path) {
  try {
    const reply = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return reply.ok ? await reply.json() : null;
  } catch {
    return null;
  }
}

/**
 * Polls `path`, and passes each answer to `show`, which may return a reason why even that answer is stale.
 * The banner goes by the age of the last answer shown, so that it also comes after a hang, a fault or a tablet's sleep.
 * Returns a function that asks again at once.
 */
export function follow(path, show) {
  let shownAtMs = Date.now();
  let whyAnswerIsStale = null;

  function updateBanner() {
    const ageMs = Date.now() - shownAtMs;
    if (ageMs > STALE_AFTER_MS) {
      markStale(_("no answer from the server for {duration}", { duration: duration(ageMs / 1000) }));
    } else {
      markStale(whyAnswerIsStale);
    }
  }

  async function refresh() {
    const answer = await get(path);
    if (answer) {
      whyAnswerIsStale = show(answer);
      shownAtMs = Date.now();
    }
    updateBanner();
  }

  function poll() {
    refresh().finally(() => setTimeout(poll, POLL_EVERY_MS));
  }

  setInterval(updateBanner, POLL_EVERY_MS);
  poll();
  return refresh;
}

/** Greys the page out under the banner #stale. With no `reason`, it is live again. */
function markStale(reason) {
  document.body.classList.toggle("stale", Boolean(reason));
  byId("stale").hidden = !reason;
  fill(byId("stale"), reason ? _("NOT LIVE · {reason}", { reason }) : "");
}
