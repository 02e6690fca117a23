// Asks the gateway for its state, and tells how old the latest answer is.

import { get } from "./api.js";

// In seconds.
const STATUS_EVERY = 1;
const TREND_EVERY = 5;
const SILENT_AFTER = 5;
const GIVE_UP_AFTER = 10;

// Unlike performance.now(), this clock runs on while a phone sleeps.
const now = () => Date.now() / 1000;

const status = { path: "status.json", every: STATUS_EVERY, body: null, askedAt: now() };
const trends = { path: "trend.json", every: TREND_EVERY, body: {}, askedAt: now() };

async function ask(source) {
  const askedAt = now();
  try {
    const body = await get(source.path, AbortSignal.timeout(GIVE_UP_AFTER * 1000));
    if (askedAt >= source.askedAt) Object.assign(source, { body, askedAt });
  } catch {
    // The last answer grows old, and the page says so.
  }
}

/** After a change, so that the next view already sees it. */
export const refreshSite = () => ask(status);

/** Calls `render` whenever there is news, or the last news has aged. */
export function watchSite(render) {
  // It asks again only after an answer, so that a slow connection never builds up a queue.
  async function keepAsking(source) {
    await ask(source);
    setTimeout(keepAsking, source.every * 1000, source);
    render();
  }
  keepAsking(status);
  keepAsking(trends);
  setInterval(() => now() - status.askedAt > 2 * STATUS_EVERY && render(), 1000);
  document.addEventListener("visibilitychange", render);
}

/** `health` and `batteries` are missing until the gateway has answered once. */
export function currentSite() {
  const elapsed = Math.max(0, now() - status.askedAt);
  const answers = elapsed < SILENT_AFTER;
  const trendAge = now() - trends.askedAt;
  const { health, batteries } = status.body ?? {};
  return {
    health,
    batteries,
    elapsed,
    answers,
    battery: (id) => batteries.find((battery) => battery.id === id),
    isLive: (battery) => battery.online && answers,
    ageOf: (battery) => battery.age + elapsed,
    trend: (id) => {
      const points = Object.hasOwn(trends.body, id) ? trends.body[id] : [];
      return points.map(([age, ...values]) => [age + trendAge, ...values]);
    },
  };
}
