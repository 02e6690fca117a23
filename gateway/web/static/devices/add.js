// Where a battery might be: this machine's ports, the Bluetooth packs in range, or an address.

import { follow, get, post } from "../api.js";
import { closeButton, openDialog } from "../dialog.js";
import { card, h, setChildren } from "../dom.js";
import { button, checkbox, field, form, load, problemArea, select, textInput } from "../form.js";
import { LINK_NAMES } from "../format.js";
import { TARGETS } from "./device_form.js";
import { scanPanel } from "./scan.js";

// In dBm.
const STRONG_SIGNAL = -70;
const WEAK_SIGNAL = -85;

function signalWords(rssi) {
  const strength = rssi >= STRONG_SIGNAL ? "Strong" : rssi >= WEAK_SIGNAL ? "Fair" : "Weak";
  return `${strength} signal, ${rssi} dBm`;
}

/** A wire may be one that an inverter depends on, so nothing is sent on it without a yes. */
function askToSend(kind, target, start) {
  const isCan = checkbox("slcan", false); // such an adapter is listed as a serial port
  const choose = (may_send) => async () => {
    await start(isCan.checked ? "can" : kind, may_send);
    dialog.close();
  };
  const dialog = openDialog(
    "May the gateway transmit?",
    h("p", "It listens first on ", h("code", target), ". Most batteries speak only when asked, so ",
      "it then sends each protocol's read request. It changes no setting."),
    h("p", "If an inverter or any other equipment uses this cable, choose Only listen."),
    kind === "serial" && field("This is a CAN adapter (slcan)", isCan),
    problemArea(),
    h(
      "div.actions",
      button("Listen, then ask", choose(true), { class: "primary" }),
      button("Only listen", choose(false)),
      closeButton("Cancel"),
    ),
  );
}

function placeRow({ title, details, used_by }, scan) {
  const action = used_by.length
    ? h("span.chip.plain", `In use by ${used_by.join(", ")}`)
    : button("Scan", scan, { class: "primary", "aria-label": `Scan ${title}` });
  return h("li", h("div", h("strong", title), h("p.note", details.filter(Boolean).join(" · "))), action);
}

/** A card whose list can be asked for again. */
function placesCard({ title, waitingText, none, find }) {
  const list = h("div");
  const reload = () =>
    load(list, waitingText, async () => {
      const rows = await find();
      const again = h("button", { onclick: reload, "aria-label": `Look again: ${title}` }, "Look again");
      const found = rows.length ? h("ul.entries", rows) : h("p.note", none);
      return h("div.stack", found, h("div.actions", again));
    });
  reload();
  return card(title, problemArea(), list);
}

const portsCard = (scan) =>
  placesCard({
    title: "Ports",
    waitingText: "Looking for ports…",
    none: "There are none. Plug in a USB adapter for RS485, TTL or CAN.",
    async find() {
      return (await get("api/ports")).map(({ kind, target, description, used_by }) => {
        const place = { title: description || target, details: [LINK_NAMES[kind], description && target], used_by };
        return placeRow(place, () => scan(kind, target));
      });
    },
  });

const bluetoothCard = (scan) =>
  placesCard({
    title: "Bluetooth",
    waitingText: "Looking for batteries in range…",
    none: "No battery is in range. Close its phone app, since a BMS hides while that is connected.",
    async find() {
      return (await follow(await post("api/nearby"))).map(({ address, name, rssi, used_by }) => {
        const place = { title: name || address, details: [name && address, signalWords(rssi)], used_by };
        return placeRow(place, () => scan("ble", address));
      });
    },
  });

function elsewhereCard(scan) {
  const kind = select("kind", Object.entries(LINK_NAMES), "tcp");
  const place = h("div");
  function showTarget() {
    const [label, help] = TARGETS[kind.value];
    setChildren(place, field(label, textInput(kind.value), { help }));
  }
  async function submit() {
    const target = place.querySelector("input").value.trim();
    await post("api/scan/check", { kind: kind.value, target });
    await scan(kind.value, target);
  }
  kind.addEventListener("change", showTarget);
  showTarget();
  const byHand = h("a", { href: "#/device" }, "Enter the protocol and address by hand");
  const actions = h("div.actions", h("button", "Scan"), byHand);
  const fields = h("div.pair", field("Connected by", kind), place);
  return card("A converter, or another address", form(submit, fields, problemArea(), actions));
}

export function addView({ session, signal }) {
  const stage = h("div");

  function showPlaces() {
    const intro = h("p", "Choose where it is connected. The scan works out the make and the protocol.");
    setChildren(stage, h("div.stack", intro, portsCard(scan), bluetoothCard(scan), elsewhereCard(scan)));
  }

  function back() {
    showPlaces();
    document.querySelector("main").focus();
  }

  function scan(kind, target) {
    async function start(chosenKind, may_send) {
      const started = await post("api/scan", { kind: chosenKind, target, may_send });
      const again = () => scan(kind, target);
      setChildren(stage, scanPanel({ started, target, session, signal, again, back }));
    }
    return kind === "ble" ? start(kind, true) : askToSend(kind, target, start);
  }

  showPlaces();
  const title = "Add a battery";
  return { element: h("div.view.narrow", h("h2", title), stage), title };
}
