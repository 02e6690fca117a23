// What is wrong with a battery, in the same words wherever it is shown.

import { alarmName } from "./format.js";

export const packAddress = (id) => `#/pack/${id}`;

/** [tone, text] pairs, the worst first. The alarms of an offline battery are old, so they are out. */
export function troubles({ online, adopted, has_risen_cell, state }) {
  if (!online) return [["bad", state ? "Offline" : "No reading yet"]];
  return [
    ...(state.alarms ?? []).map((name) => ["bad", `Alarm: ${alarmName(name)}`]),
    ...(state.extra.missing_members?.length ? [["warn", "A member is missing"]] : []),
    ...(adopted ? [] : [["warn", "Not the known pack"]]),
    ...(has_risen_cell ? [["warn", "Cell resistance risen"]] : []),
    ...(state.warnings ?? []).map((name) => ["warn", `Warning: ${alarmName(name)}`]),
  ];
}

export const isInAlarm = (battery) => battery.online && Boolean(battery.state.alarms?.length);

const ORDER = [
  isInAlarm,
  (battery) => !battery.online,
  (battery) => troubles(battery).length > 0,
  (battery) => !battery.link, // a bank
  () => true,
];

export function worstFirst(batteries) {
  const rank = (battery) => ORDER.findIndex((applies) => applies(battery));
  return [...batteries].sort((first, second) => rank(first) - rank(second));
}
