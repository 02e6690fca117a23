// Adds a device whose protocol and address are known, or edits one.

import { fieldError, get } from "../api.js";
import { h, setChildren, toast } from "../dom.js";
import {
  button,
  checkbox,
  field,
  form,
  load,
  options,
  problemArea,
  select,
  textInput,
  withDecimalPoint,
} from "../form.js";
import { LINK_NAMES, inWords, linkKindOf } from "../format.js";
import { packAddress } from "../trouble.js";
import { commonKeys, entryNamed, nameAndId, save, writingFields } from "./fields.js";
import { preview } from "./preview.js";

export const TARGETS = {
  serial: ["Port", "Such as /dev/serial/by-id/usb-FTDI_FT232R-if00-port0."],
  tcp: ["Host and port", "Of a transparent serial-to-Ethernet converter, such as 192.168.1.50:502."],
  ble: ["Bluetooth address", "Such as C8:47:8C:01:02:03."],
  can: ["CAN interface", "Such as can0, or the port of an slcan adapter."],
};
const LISTENING = [
  ["", "As the protocol needs"],
  ["true", "Never: only listen"],
  ["false", "Allowed"],
];

/** [the links that it applies to, its field] for each key that few need. */
function rareFields(keys) {
  const all = Object.keys(LINK_NAMES);
  const text = (key, label, help, unit) => field(label, textInput(key, keys[key]), { help, unit });
  const keepConnected = checkbox("keep_connected", keys.keep_connected ?? true);
  const listening = select("listen_only", LISTENING, String(keys.listen_only ?? ""));
  return [
    [all, text("interval", "Update interval", "The default is 1 s.", "s")],
    [all, text("stale_after", "Offline after", "The default is 10 s, or 30 s on Bluetooth.", "s")],
    [["serial", "tcp"], text("baudrate", "Baud rate", "Leave it empty for the protocol's usual one.")],
    [["can"], text("can_interface", "Kind of CAN adapter", "socketcan, the default, or slcan.")],
    [["can"], text("bitrate", "Bit rate", "Leave it empty for the protocol's usual one.")],
    [["serial", "tcp", "can"], field("Transmitting", listening)],
    [["ble"], text("adapter", "Bluetooth adapter", "Such as hci1, if there are several.")],
    [["ble"], field("Stay connected between readings", keepConnected)],
  ];
}

/** The fields that only this protocol has, on this kind of link. */
function protocolFields({ addresses, own_keys }, kind, keys) {
  const range = addresses[kind];
  const address = textInput("address", keys.address, { inputmode: "numeric" });
  const help = range && `From ${range.low} to ${range.high}; the default is ${range.default}.`;
  const ownField = (key) => {
    const input = textInput(key.name, keys[key.name], key.is_secret ? { type: "password" } : {});
    const kept = key.is_secret ? " Leave it empty to keep the saved one." : "";
    return field(inWords(key.name), input, { help: key.help + kept });
  };
  return [range && field("Pack address", address, { help }), own_keys.map(ownField)];
}

/** The link and the protocol, whose choice decides which other fields there are. */
function linkFields(protocols, keys) {
  const kind = select("kind", Object.entries(LINK_NAMES), linkKindOf(keys) ?? "serial");
  const protocol = select("protocol", []);
  const [target, own, rare] = [h("div"), h("div.pair"), rareFields(keys)];

  function showOwnFields() {
    const chosen = protocols.find(({ name }) => name === protocol.value);
    setChildren(own, chosen && protocolFields(chosen, kind.value, keys));
  }

  function showKind() {
    const wanted = protocol.value || keys.protocol;
    const fitting = protocols.filter(({ links }) => links.includes(kind.value));
    const choices = fitting.map(({ name, manufacturer }) => [name, manufacturer ? `${manufacturer} (${name})` : name]);
    const [label, help] = TARGETS[kind.value];
    setChildren(protocol, options([["", "Choose…"], ...choices], wanted));
    setChildren(target, field(label, textInput(kind.value, keys[kind.value]), { help }));
    for (const [kinds, each] of rare) {
      each.hidden = each.querySelector("input, select").disabled = !kinds.includes(kind.value);
    }
    showOwnFields();
  }

  kind.addEventListener("change", showKind);
  protocol.addEventListener("change", showOwnFields);
  showKind();
  return {
    main: [h("div.pair", field("Connected by", kind), field("Protocol", protocol)), target, own],
    rare: h("details", h("summary", "More options"), h("div.pair", rare.map(([, each]) => each))),
  };
}

function keysIn(data) {
  const { id, kind, ...typed } = Object.fromEntries(data);
  const missing = ["protocol", kind].filter((key) => !typed[key].trim());
  if (missing.length) {
    throw fieldError(Object.fromEntries(missing.map((key) => [key, "Fill this in first."])));
  }
  return {
    ...typed,
    ...commonKeys(data),
    interval: withDecimalPoint(typed.interval),
    stale_after: withDecimalPoint(typed.stale_after),
    keep_connected: kind === "ble" && !data.has("keep_connected") ? false : null,
  };
}

function deviceForm(session, protocols, device) {
  const keys = device?.keys ?? {};
  const link = linkFields(protocols, keys);
  const values = h("div", { role: "status" });
  const test = button("Test", async () => {
    setChildren(values);
    setChildren(values, await preview(keysIn(new FormData(element))));
  });

  async function submit() {
    const data = new FormData(element);
    location.hash = packAddress(await save("device", data, keysIn(data), device?.id));
    toast("The device was saved.");
  }

  const cancel = h("a.button", { href: "#/devices" }, "Cancel");
  const element = form(
    submit,
    nameAndId({ id: device?.id ?? "battery", name: keys.name, isNew: !device }),
    link.main,
    writingFields(session, keys),
    link.rare,
    values,
    problemArea(),
    h("div.actions", h("button.primary", "Save"), !device && test, cancel),
  );
  return element;
}

export function deviceView({ session, signal }, id) {
  const [title, place] = [id ? "Edit a device" : "Enter a battery by hand", h("div.card")];
  load(place, "Loading…", async () => {
    const { devices } = await get("api/inventory", signal);
    return deviceForm(session, await get("api/protocols", signal), entryNamed(devices, id));
  });
  return { element: h("div.view.narrow", h("h2", title), place), title };
}
