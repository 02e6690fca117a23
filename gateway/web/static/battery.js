// The card of one pack or bank.

import { showCells } from "./cells.js";
import { fill, fromTemplate, setText, showChips, showList } from "./dom.js";
import { alarmName, amount, duration, percent, temperatures, watts } from "./format.js";
import { showTrend } from "./trend.js";

const LOW_CHARGE = 20;

export function showBattery(card, battery, site) {
  const { state } = battery;
  const isLive = battery.online && site.answers;
  const age = battery.age + site.elapsed;
  const members = (battery.members ?? []).map(site.battery);
  const notice = isLive ? missingNotice(members) : staleNotice(battery, age, site);

  card.dataset.id = battery.id;
  card.dataset.status = state?.status ?? "";
  card.classList.toggle("stale", !isLive);
  card.classList.toggle("alarmed", Boolean(state?.alarms?.length));
  card.querySelector(".notice").hidden = !notice;
  card.querySelector(".values").hidden = !state;
  fill(card, {
    h2: battery.name,
    ".model": describe(battery),
    ".age": state ? `${isLive ? "Live" : "Stale"} · ${duration(age)}` : "No data",
    ".notice": notice,
  });
  if (!state) return;

  showNumbers(card, state);
  showChips(card.querySelector(".flags"), flags(state));
  showExtremes(card.querySelector(".cells figcaption"), state, site);
  showList(card.querySelector(".members"), members, fromTemplate("member"), showMember);
  showCells(card.querySelector(".cells .chart"), state);
  const latest = [age, state.power, state.soc];
  const earlier = site.trend(battery.id).filter(([pointAge]) => pointAge > age);
  showTrend(card.querySelector(".trend .chart"), [...earlier, latest]);
}

function describe({ manufacturer, model, protocol, members }) {
  if (members) return `Bank of ${members.length}`;
  return [manufacturer ?? protocol, model].filter(Boolean).join(" · ");
}

function missingNotice(members) {
  const names = members.filter((member) => !member.online).map((member) => member.name);
  return names.length ? `Missing: ${names.join(", ")}. The totals are unknown.` : "";
}

function staleNotice(battery, age, site) {
  const notice = battery.state ? `These values are ${duration(age)} old` : "No reading yet";
  const error = site.health.devices[battery.id]?.last_error;
  return error && !battery.online ? `${notice}. Last error: ${error}` : `${notice}.`;
}

function showNumbers(card, state) {
  const { temperature_min, temperature_max } = state.extra;
  const gauge = card.querySelector(".gauge div");
  gauge.style.width = `${state.soc ?? 0}%`;
  gauge.className = state.soc < LOW_CHARGE ? "warn" : "good";
  fill(card, {
    ".headline .soc": percent(state.soc),
    ".headline .power": watts(state.power),
    ".status": state.status ?? "",
    ".voltage": amount(state.voltage, 2, "V"),
    ".current": amount(state.current, 1, "A"),
    ".remaining": amount(state.remaining_capacity, 0, "Ah"),
    ".temperature": temperatures(state.temperatures ?? [temperature_min, temperature_max]),
    ".delta": amount(state.cell_delta == null ? null : state.cell_delta * 1000, 0, "mV"),
    ".cycles": amount(state.cycles, 0),
  });
}

function flags(state) {
  const chips = [
    ...(state.alarms ?? []).map((name) => ["bad", `Alarm: ${alarmName(name)}`]),
    ...(state.warnings ?? []).map((name) => ["warn", `Warning: ${alarmName(name)}`]),
  ];
  // A member that is missing may well have one.
  if (!chips.length && (!state.alarms || state.extra.missing_members?.length)) {
    chips.push(["plain", "Alarms unknown"]);
  }
  if (!chips.length) chips.push(["good", "No alarms"]);
  if (state.charge_enabled === false) chips.push(["warn", "Charge off"]);
  if (state.discharge_enabled === false) chips.push(["warn", "Discharge off"]);
  if (state.balancing) chips.push(["plain", "Balancing"]);
  return chips;
}

function showExtremes(caption, state, site) {
  caption.hidden = state.cell_min == null && state.cell_max == null;
  for (const [selector, word, key] of [
    [".low", "Low", "cell_min"],
    [".high", "High", "cell_max"],
  ]) {
    const [pack, number] = [state.extra[`${key}_pack`], state[`${key}_number`]];
    const where = pack ? site.battery(pack).name : number && `#${number}`;
    const parts = [`${word} ${amount(state[key], 3, "V")}`, where];
    setText(caption.querySelector(selector), parts.filter(Boolean).join(" · "));
  }
}

function showMember(row, { name, online, state }) {
  row.classList.toggle("missing", !online);
  fill(row, {
    ".name": name,
    ".soc": online ? percent(state.soc) : "",
    ".power": online ? watts(state.power) : "missing",
  });
}
