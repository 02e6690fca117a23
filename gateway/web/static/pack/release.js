// Leaves a Bluetooth link to the phone app for a while.

import { follow, post } from "../api.js";
import { card, h, setText } from "../dom.js";
import { button, field, problemArea, select } from "../form.js";
import { duration } from "../format.js";

const MINUTES = [5, 15, 30, 60];

export default {
  tab: "Device",
  applies: ({ report }) => report?.link_kind === "ble",
  create(pack) {
    async function release(seconds) {
      await follow(await post(`${pack.path}/release`, { seconds }));
      await pack.refresh();
    }
    const span = select("seconds", MINUTES.map((minutes) => [minutes * 60, `${minutes} minutes`]));
    const start = button("Release", () => release(Number(span.value)));
    const end = button("Reconnect now", () => release(0).then(() => start.focus()));
    const left = h("span.note.left");
    const element = card(
      "Use the phone app",
      h("p", "A BMS takes one Bluetooth connection. While it is released, there are no readings."),
      field("Release it for", span),
      problemArea(),
      h("div.actions", start, end, left),
    );
    function update() {
      const seconds = pack.report.release_left;
      end.hidden = !seconds;
      setText(left, seconds ? `Released for another ${duration(seconds)}` : "");
    }
    return { element, update };
  },
};
