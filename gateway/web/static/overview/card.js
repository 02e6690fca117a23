// The card of one pack or bank.

import {
  extremes,
  headline,
  showExtremes,
  showFreshness,
  showHeadline,
  showMembers,
} from "../battery.js";
import { cellChart, showCells } from "../charts/cells.js";
import { showTrend, trendChart } from "../charts/trend.js";
import { fill, h } from "../dom.js";
import { isInAlarm, packAddress } from "../trouble.js";

export function batteryCard({ id }) {
  const title = h("h2", h("a.onward", { href: packAddress(id) }));
  const cells = h("figure.cells", extremes(), h("ul.members"), cellChart());
  return h(
    "article.card.battery",
    h("div", h("div.spread", title, h("span.age")), h("p.model.note")),
    h("p.notice.warn.staleness"),
    h("div.values", headline(), cells, trendChart()),
  );
}

export function showCard(card, battery, site) {
  const { state } = battery;
  card.classList.toggle("alarmed", isInAlarm(battery));
  card.querySelector(".values").hidden = !state;
  fill(card, { "h2 a": battery.name });
  showFreshness(card, battery, site);
  if (!state) return;

  showHeadline(card, state, battery.adopted);
  showExtremes(card.querySelector(".cells figcaption"), state, site);
  showMembers(card.querySelector(".members"), battery, site);
  showCells(card.querySelector(".cells .chart"), state);
  showTrend(card.querySelector(".trend"), battery, site);
}
