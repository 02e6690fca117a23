// The pack's switches. One moves only when the BMS has confirmed it.

import { card, fill, h, setText, showById } from "../dom.js";
import { settingValue } from "../format.js";
import { SILENT_AFTER } from "../site.js";
import { reviewValues } from "./review.js";

function createSwitch(pack, { name, label, help }) {
  const onclick = () => reviewValues(pack, { [name]: toggle.ariaChecked !== "true" });
  const toggle = h("button.switch", { role: "switch", "aria-label": label, name, onclick });
  return h("li", toggle, h("div", h("strong", label), " ", h("span.position"), h("p.note", help)));
}

export default {
  tab: "Live",
  applies: ({ report }) => Boolean(report),
  create(pack) {
    const [list, reasons] = [h("ul.switches"), h("p.note")];
    const element = card("Switches", list, reasons);
    function update(battery, site) {
      const switches = pack.report.switches.map((each) => ({ ...each, id: each.name }));
      const isLive = site.isLive(battery) && pack.report.age() < SILENT_AFTER;
      element.hidden = !switches.length;
      showById(list, switches, (each) => createSwitch(pack, each), (row, { value, locked }) => {
        row.firstChild.ariaChecked = String(value);
        row.firstChild.disabled = Boolean(locked) || !isLive;
        fill(row, { ".position": isLive ? settingValue(value) : `was ${settingValue(value)}` });
      });
      const locked = switches.find((each) => each.is_writable && each.locked)?.locked ?? "";
      setText(reasons, locked);
    }
    return { element, update };
  },
};
