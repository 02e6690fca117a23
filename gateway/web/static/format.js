// Values in words. Any of them may be null.

const UNKNOWN = "–";

export function amount(value, digits, unit = "") {
  if (value == null) return UNKNOWN;
  const rounded = Number(value.toFixed(digits)); // drops the sign of -0.0
  return `${rounded.toFixed(digits).replace("-", "−")} ${unit}`.trim();
}

export function watts(value) {
  if (value == null || Math.abs(value) < 999.5) return amount(value, 0, "W");
  return amount(value / 1000, Math.abs(value) < 9995 ? 2 : 1, "kW");
}

/** Rounds down, so that only a full battery shows 100 %. */
export const percent = (value) => amount(value == null ? null : Math.floor(value), 0, "%");

export function temperatures(values) {
  const known = values.filter((value) => value != null).map(Math.round);
  if (!known.length) return UNKNOWN;
  const [low, high] = [Math.min(...known), Math.max(...known)];
  return (low === high ? "" : `${amount(low, 0)} to `) + amount(high, 0, "°C");
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86400) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

export const count = (number, noun) =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** A key such as `low_soc`, in words. */
export function inWords(key) {
  return capitalised(key.replaceAll("_", " ").replace(/\b(soc|mosfet)\b/, (w) => w.toUpperCase()));
}

export const alarmName = inWords;

/** The gateway words some errors as clauses. */
export function sentence(text) {
  const opened = text.replace(/^(an?|the|no|nothing|it|this|there) /, capitalised);
  return /[.?]$/.test(text) ? opened : `${opened}.`;
}

export function settingValue(value, unit) {
  if (value == null) return UNKNOWN;
  if (typeof value === "boolean") return value ? "On" : "Off";
  return `${value} ${unit}`.trim();
}

export const moment = (date) =>
  date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });

export const LINK_NAMES = { ble: "Bluetooth", serial: "Serial port", tcp: "Converter", can: "CAN" };

/** How a device's keys say that it is reached: ble, serial, tcp or can. */
export const linkKindOf = (keys) => Object.keys(LINK_NAMES).find((kind) => keys[kind]);

export function placeOf(keys) {
  const address = keys.address == null ? null : `address ${keys.address}`;
  return [keys.protocol, keys[linkKindOf(keys)], address, keys.listen_only && "only listens"].filter(Boolean).join(" · ");
}
