// Asks the gateway for its state, and tells how old the latest answer is.

import { get } from "./api.js";

// In seconds.
const STATUS_EVERY = 1;
const TREND_EVERY = 5;
export const SILENT_AFTER = 5;
const GIVE_UP_AFTER = 10;

/** Starts a stopwatch, and gives the function that reads it in seconds. */
export function stopwatch() {
  // The first clock can be set back, and the second stands still while a phone sleeps.
  const [date, uptime] = [Date.now(), performance.now()];
  return () => Math.max(Date.now() - date, performance.now() - uptime) / 1000;
}

const newSource = (path, every, body) => ({ path, every, body, age: stopwatch(), asked: 0, answered: 0 });
const status = newSource("status.json", STATUS_EVERY, null);
const trends = newSource("trend.json", TREND_EVERY, {});

/** Gives up in time, since a request can hang for minutes when a phone changes its network. */
export const getInTime = (path) => get(path, AbortSignal.timeout(GIVE_UP_AFTER * 1000));

async function ask(source) {
  const [number, age] = [++source.asked, stopwatch()];
  try {
    const body = await getInTime(source.path);
    if (number > source.answered) Object.assign(source, { body, age, answered: number });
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
  setInterval(() => status.age() > 2 * STATUS_EVERY && render(), 1000);
  document.addEventListener("visibilitychange", render);
}

/** `health` and `batteries` are missing until the gateway has answered once. */
export function currentSite() {
  const elapsed = status.age();
  const answers = elapsed < SILENT_AFTER;
  const trendAge = trends.age();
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
