// Every value of the latest reading, named as the gateway names it.

import { get } from "../api.js";
import { card, h, showFacts } from "../dom.js";
import { amount, inWords } from "../format.js";

const SHOWN_ABOVE = new Set(["time", "extra", "cell_voltages", "alarms", "warnings"]);

/** A value of a reading in words, or null if it has none. */
export function valueText(value, { unit = "", decimals } = {}) {
  if (value == null) return null;
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (typeof value === "number" && decimals != null && (unit || Number.isInteger(value))) {
    return amount(value, decimals, unit);
  }
  if (Array.isArray(value)) return value.map((each) => valueText(each) ?? "–").join(", ") || "None";
  if (typeof value !== "object") return String(value);
  return Object.entries(value)
    .map(([key, each]) => `${key}: ${valueText(each) ?? "–"}`)
    .join(", ");
}

function facts(state, quantities) {
  const entries = Object.entries({ ...state, ...state.extra });
  return entries.flatMap(([key, value]) => {
    if (SHOWN_ABOVE.has(key)) return [];
    const quantity = quantities.find((each) => each.key === key);
    const label = quantity?.label ?? inWords(key);
    if (key !== "temperatures") return [[label, valueText(value, quantity)]];
    return (value ?? []).map((each, index) => [`${label} ${index + 1}`, valueText(each, quantity)]);
  });
}

export default {
  tab: "Live",
  create({ id, signal }) {
    const list = h("dl.facts");
    const element = h("div.values", { hidden: true }, card("All values", list));
    let asking;
    async function update({ state }) {
      asking ??= get(`api/batteries/${id}/quantities`, signal).catch(() => (asking = null));
      const quantities = await asking;
      element.hidden = !state || !quantities;
      if (!element.hidden) showFacts(list, facts(state, quantities));
    }
    return { element, update };
  },
};
