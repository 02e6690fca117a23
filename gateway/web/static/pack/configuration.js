// What the device is allowed, and the way to edit or remove it.

import { get } from "../api.js";
import { entryActions } from "../devices/list.js";
import { card, h } from "../dom.js";
import { load } from "../form.js";

function allowance({ allow = [] }) {
  return allow.length ? `It allows: ${allow.join(", ")}.` : "It is read-only.";
}

export default {
  tab: "Device",
  needsLogin: true,
  create({ id, battery, signal }) {
    const place = h("div");
    load(place, "Loading…", async () => {
      const { devices, banks } = await get("api/inventory", signal);
      const entry = [...devices, ...banks].find((each) => each.id === id);
      if (!entry) return h("p", "A master pack reports these totals, so there is nothing to set.");
      const kind = battery.link ? "device" : "bank";
      const text = battery.link ? allowance(entry.keys) : `Members: ${entry.keys.members.join(", ")}.`;
      return h("div.toolbar", h("p", text), entryActions(kind, entry, () => (location.hash = "#/devices")));
    });
    return { element: card("Configuration", place) };
  },
};
