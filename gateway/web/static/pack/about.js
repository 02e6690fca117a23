// What the pack says of itself, and how its link is doing.

import { card, h, showFacts } from "../dom.js";
import { inWords } from "../format.js";
import { valueText } from "./values.js";

function linkFacts(battery, health) {
  return [
    ["Protocol", battery.protocol],
    ["Link", battery.link],
    ["Signal when connected", health.signal_strength && `${health.signal_strength} dBm`],
    ["Readings", health.readings],
    ["Timeouts", health.timeouts],
    ["Bad frames", health.bad_frames],
    ["Reconnects", health.reconnects],
    ["Readings withheld", health.implausible],
    ["Last error", health.last_error],
  ];
}

export default {
  tab: "Device",
  applies: ({ battery }) => Boolean(battery.link),
  create(pack) {
    const [bms, link] = [h("dl.facts"), h("dl.facts")];
    function update(battery, site) {
      const { id, manufacturer, model } = battery;
      const info = Object.entries({ id, manufacturer, model, ...pack.report?.info });
      showFacts(bms, info.map(([key, value]) => [inWords(key), valueText(value)]));
      showFacts(link, linkFacts(battery, site.health.devices[id]));
    }
    return { element: h("div.pair", card("BMS", bms), card("Connection", link)), update };
  },
};
