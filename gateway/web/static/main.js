// Asks the gateway for its state, and shows the latest answer for as old as it is.

import { showBattery } from "./battery.js";
import { fromTemplate, showList } from "./dom.js";
import { showHealth } from "./health.js";

// In seconds.
const STATUS_EVERY = 1;
const TREND_EVERY = 5;
const SILENT_AFTER = 5;
const GIVE_UP_AFTER = 10;

// Unlike performance.now(), this clock runs on while a phone sleeps.
const now = () => Date.now() / 1000;

/** Asks again only after an answer, so that a slow connection never builds up a queue. */
function follow(path, every) {
  const latest = { body: null, askedAt: now() };
  async function ask() {
    const askedAt = now();
    try {
      const response = await fetch(path, { signal: AbortSignal.timeout(GIVE_UP_AFTER * 1000) });
      if (response.ok) Object.assign(latest, { body: await response.json(), askedAt });
    } catch {
      // The last answer grows old, and render() says so.
    }
    setTimeout(ask, every * 1000);
    render();
  }
  ask();
  return latest;
}

const status = follow("status.json", STATUS_EVERY);
const trends = follow("trend.json", TREND_EVERY);

function render() {
  if (document.hidden) return;
  const elapsed = Math.max(0, now() - status.askedAt);
  const answers = elapsed < SILENT_AFTER;
  document.getElementById("silence").hidden = answers;
  if (!status.body) return;

  const { health, batteries } = status.body;
  const trendAge = now() - trends.askedAt;
  const site = {
    health,
    batteries,
    elapsed,
    answers,
    battery: (id) => batteries.find((battery) => battery.id === id),
    trend: (id) => {
      const points = trends.body && Object.hasOwn(trends.body, id) ? trends.body[id] : [];
      return points.map(([age, ...values]) => [age + trendAge, ...values]);
    },
  };
  const banksFirst = [...batteries].sort((a, b) => Boolean(a.link) - Boolean(b.link));
  showHealth(site);
  showList(document.getElementById("batteries"), banksFirst, fromTemplate("battery"), (card, each) =>
    showBattery(card, each, site),
  );
}

// A request that hangs renders nothing, and the data must still be seen to age.
setInterval(() => now() - status.askedAt > 2 * STATUS_EVERY && render(), 1000);
document.addEventListener("visibilitychange", render);
