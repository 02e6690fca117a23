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

export function alarmName(name) {
  const words = name.replaceAll("_", " ").replace(/\b(soc|mosfet)\b/, (word) => word.toUpperCase());
  return words[0].toUpperCase() + words.slice(1);
}
