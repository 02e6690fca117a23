// Adopting: the pack that answers becomes the one that is known under this id.

import { follow, post } from "../api.js";
import { confirm } from "../dialog.js";
import { card, h, setText, toast } from "../dom.js";
import { sentence } from "../format.js";

function adoptButton(pack) {
  async function run() {
    const [adopted] = await follow(await post(`${pack.path}/adopt`));
    toast(`Adopted ${adopted.pack}.`);
    await pack.refresh();
  }
  const text =
    `The pack that answers now becomes ${pack.battery.name}, and can then be written to as this ` +
    "device allows. If two cables may have been swapped, check them first.";
  const onclick = () => confirm({ title: "Adopt this pack?", text, action: "Adopt", run });
  return h("button", { onclick }, "Adopt…");
}

/** Stands above every tab while another pack answers than the known one. */
export function unknownPackNotice(pack) {
  const text = h("p");
  const element = h("div.notice.warn.toolbar.unknown", text, adoptButton(pack));
  function update() {
    const warning = pack.report?.pack_warning;
    element.hidden = !warning;
    setText(text, warning ? sentence(warning) : "");
  }
  return { element, update };
}

export default {
  tab: "Device",
  applies: ({ report }) => Boolean(report),
  create(pack) {
    const text =
      "The gateway remembers which pack belongs here, and writes to no other. " +
      "After you replace the pack or its BMS, adopt the new one.";
    return { element: card("Replaced the pack?", h("div.toolbar", h("p", text), adoptButton(pack))) };
  },
};
