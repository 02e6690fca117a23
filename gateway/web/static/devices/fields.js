// The fields that a find, a device's form and a bank's form share.

import { post } from "../api.js";
import { h } from "../dom.js";
import { checkbox, field, fieldset, select, textInput } from "../form.js";
import { refreshSite } from "../site.js";

const MAX_ID_LENGTH = 32;
const CHEMISTRIES = [
  ["", "Not sure"],
  ["lfp", "LFP (LiFePO4), 3.2 V a cell"],
  ["nmc", "NMC, 3.7 V a cell"],
  ["lco", "LCO, 3.7 V a cell"],
  ["lto", "LTO, 2.3 V a cell"],
];
const CLASSES = [
  ["switches", "Switches", "Turn charging, discharging and the like on and off."],
  ["settings", "Settings", "Change limits and other settings, within their safe ranges."],
  ["maintenance", "Maintenance", "Calibrate, reset and shut down. Each asks for the device's id."],
];

function idFrom(name) {
  const plain = name.normalize("NFKD").replace(/\p{Mark}/gu, "").toLowerCase();
  const joined = plain.replace(/[^a-z0-9]+/g, "-");
  return joined.slice(0, MAX_ID_LENGTH).replace(/^-|-$/g, "");
}

/** A new entry's id follows its name, until the user types an id. */
export function nameAndId({ id, name, isNew }) {
  const nameInput = textInput("name", name, { autocapitalize: "sentences" });
  const idInput = textInput("id", id);
  let follows = isNew;
  idInput.addEventListener("input", () => (follows = false));
  nameInput.addEventListener("input", () => {
    if (follows) idInput.value = idFrom(nameInput.value) || id;
  });
  const help = isNew
    ? "For its MQTT topics and Home Assistant's entities."
    : "A new id gives it new MQTT topics, and a new device in Home Assistant.";
  return h(
    "div.pair",
    field("Name", nameInput, { help: "As it is shown here and in Home Assistant." }),
    field("Id", idInput, { help }),
  );
}

/** What may be written, up to what the page may grant, and what makes that safe. */
export function writingFields(session, keys) {
  const granted = [keys.allow ?? []].flat();
  const offered = CLASSES.filter(([name]) => session.allow.includes(name));
  const withheld = CLASSES.map(([name]) => name).filter((name) => !session.allow.includes(name));
  const boxes = offered.map(([name, label, help]) =>
    field(label, checkbox("allow", granted.includes(name), { value: name }), { help }),
  );
  const hint =
    `The page may not grant ${withheld.join(" or ")}. Change that on the app's Configuration ` +
    "tab, or with allow under [web] in gateway.toml.";
  return [
    fieldset("allow", "What may be changed in the BMS", boxes, withheld.length > 0 && h("p.note", hint)),
    field("Cell chemistry", select("chemistry", CHEMISTRIES, keys.chemistry), {
      help: "It is on the cells' label. It sets the safe ranges, so voltage limits cannot be changed without it.",
    }),
    field("This battery powers the gateway", checkbox("powers_gateway", keys.powers_gateway), {
      help: "Turning its discharge off then counts as maintenance, since nothing could turn it on again.",
    }),
  ];
}

export function commonKeys(data) {
  return {
    name: data.get("name"),
    chemistry: data.get("chemistry"),
    allow: data.getAll("allow"),
    powers_gateway: data.has("powers_gateway") || null,
  };
}

/** Adds a device or a bank, or changes the one that it `replaces`. Gives its id. */
export async function save(kind, data, keys, replaces = null) {
  const id = data.get("id").trim();
  await post(`api/${kind}s`, { id, keys, replaces });
  await refreshSite();
  return id;
}

/** The entry that an address names. A missing id stands for a new one. */
export function entryNamed(entries, encodedId) {
  if (!encodedId) return null;
  const entry = entries.find(({ id, editable }) => editable && encodeURIComponent(id) === encodedId);
  if (!entry) throw new Error("That cannot be edited here. Was it removed meanwhile?");
  return entry;
}
