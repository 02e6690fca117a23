// The main numbers, beside the last half hour.

import { headline, showHeadline, showMembers } from "../battery.js";
import { showTrend, trendChart } from "../charts/trend.js";
import { card, h } from "../dom.js";

export default {
  tab: "Live",
  create() {
    const [members, trend] = [h("ul.members"), trendChart()];
    const element = h("div.pair.values", card("Now", headline(), members), card("Recently", trend));
    function update(battery, site) {
      element.hidden = !battery.state;
      if (!battery.state) return;
      showHeadline(element, battery.state, battery.adopted);
      showMembers(members, battery, site);
      showTrend(trend, battery, site);
    }
    return { element, update };
  },
};
