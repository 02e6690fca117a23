// Every battery on one screen, those in trouble first.

import { get } from "../api.js";
import { fill, h, notice, setChildren, showById, showChips } from "../dom.js";
import { sentence } from "../format.js";
import { packAddress, troubles, worstFirst } from "../trouble.js";
import { batteryCard, showCard } from "./card.js";
import { showConnections } from "./connections.js";

export function overview({ session }) {
  const troubled = h("ul");
  const attention = h("section.card", { id: "attention" }, h("h2", "Needs attention"), troubled);
  const cards = h("div", { id: "batteries" });
  const links = h("ul", { id: "links" });
  const notRunning = h("div.stack");
  const welcome = welcomeCard();
  const connections = h("section.card", { id: "connections" }, h("h2", "Connections"), links);
  if (session.can_manage) showNotRunning(notRunning);

  function update(site) {
    const batteries = worstFirst(site.batteries);
    const inTrouble = batteries.filter((battery) => site.answers && troubles(battery).length);
    welcome.hidden = batteries.length > 0;
    attention.hidden = !inTrouble.length;
    showById(troubled, inTrouble, troubleRow, showTroubleRow);
    showById(cards, batteries, batteryCard, (card, battery) => showCard(card, battery, site));
    showConnections(links, site);
  }
  return { element: h("div.view", notRunning, welcome, attention, cards, connections), update };
}

const troubleRow = ({ id }) => h("li", h("a", { href: packAddress(id) }), h("ul.chips"));

function showTroubleRow(row, battery) {
  fill(row, { a: battery.name });
  showChips(row.querySelector("ul"), troubles(battery));
}

const welcomeCard = () =>
  h(
    "section.card.stack.welcome",
    h("img", { src: "icon.svg", alt: "", width: 64, height: 64 }),
    h("h2", "No battery yet"),
    h("p", "Plug in its adapter, or bring it within Bluetooth range. You need not know its make."),
    h("a.button.primary", { href: "#/add" }, "Add a battery"),
  );

/** Devices that could not be started have no card, and must not vanish without a word. */
async function showNotRunning(place) {
  const inventory = await get("api/inventory").catch(() => null);
  if (!inventory) return;
  const leftOut = [...inventory.devices, ...inventory.banks].filter((entry) => entry.problem);
  const why = h("a", { href: "#/devices" }, "See why");
  setChildren(
    place,
    inventory.problem && notice("bad", sentence(inventory.problem)),
    leftOut.length > 0 && notice("bad", `Not running: ${leftOut.map(({ id }) => id).join(", ")}. `, why),
  );
}
