// The parts of a battery that its card and its own page both show.

import { fill, h, showChips, showList } from "./dom.js";
import { alarmName, amount, duration, percent, temperatures, watts } from "./format.js";
import { packAddress } from "./trouble.js";

const LOW_CHARGE = 20;
const NUMBERS = {
  voltage: "Voltage",
  current: "Current",
  remaining: "Remaining",
  temperature: "Temperature",
  delta: "Cell spread",
  cycles: "Cycles",
};

export function describe({ manufacturer, model, protocol, members }) {
  if (members) return `Bank of ${members.length}`;
  return [manufacturer ?? protocol, model].filter(Boolean).join(" · ");
}

/** Fills the `.model`, `.age` and `.staleness` in `root`, and greys it unless the battery is live. */
export function showFreshness(root, battery, site) {
  const isLive = site.isLive(battery);
  const age = duration(site.ageOf(battery));
  const staleness = isLive ? missingNotice(battery, site) : staleNotice(battery, age, site);
  root.classList.toggle("stale", !isLive);
  root.querySelector(".staleness").hidden = !staleness;
  fill(root, {
    ".model": describe(battery),
    ".age": battery.state ? `${isLive ? "Live" : "Stale"} · ${age}` : "No data",
    ".staleness": staleness,
  });
}

const membersOf = (battery, site) => (battery.members ?? []).map(site.battery).filter(Boolean);

function missingNotice(battery, site) {
  const missing = membersOf(battery, site).filter((member) => !member.online);
  const names = missing.map((member) => member.name).join(", ");
  return names && `Missing: ${names}. The totals are unknown.`;
}

function staleNotice(battery, age, site) {
  const notice = battery.state ? `These values are ${age} old` : "No reading yet";
  const error = site.health.devices[battery.id]?.last_error;
  return error && !battery.online ? `${notice}. Last error: ${error}` : `${notice}.`;
}

/** Charge, power, alarms and the main numbers. */
export function headline() {
  const flow = h("span.flow", h("span.status"), " ", h("span.power"));
  const numbers = Object.entries(NUMBERS);
  return h(
    "div.stack",
    h(
      "div",
      h("div.spread.headline", h("span.soc"), flow),
      h("div.gauge", { "aria-hidden": "true" }, h("div")),
    ),
    h("ul.flags.chips"),
    h("dl.numbers", numbers.map(([name, label]) => h("div", h("dt", label), h(`dd.${name}`)))),
  );
}

export function showHeadline(root, state, adopted = true) {
  const { temperature_min, temperature_max } = state.extra;
  const gauge = root.querySelector(".gauge div");
  gauge.style.width = `${state.soc ?? 0}%`;
  gauge.className = state.soc < LOW_CHARGE ? "warn" : "good";
  root.dataset.status = state.status ?? "";
  fill(root, {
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
  showChips(root.querySelector(".flags"), flags(state, adopted));
}

function flags(state, adopted) {
  const chips = [
    ...(state.alarms ?? []).map((name) => ["bad", `Alarm: ${alarmName(name)}`]),
    ...(state.warnings ?? []).map((name) => ["warn", `Warning: ${alarmName(name)}`]),
  ];
  // A member that is missing may well have one.
  if (!chips.length && (!state.alarms || state.extra.missing_members?.length)) {
    chips.push(["plain", "Alarms unknown"]);
  }
  if (!chips.length) chips.push(["good", "No alarms"]);
  if (!adopted) chips.push(["warn", "Not the known pack"]);
  if (state.charge_enabled === false) chips.push(["warn", "Charge off"]);
  if (state.discharge_enabled === false) chips.push(["warn", "Discharge off"]);
  if (state.balancing) chips.push(["plain", "Balancing"]);
  return chips;
}

export const extremes = () => h("figcaption.spread", h("span.low.key"), h("span.high.key"));

export function showExtremes(caption, state, site) {
  caption.hidden = state.cell_min == null && state.cell_max == null;
  const extreme = (word, key) => {
    const [pack, number] = [state.extra[`${key}_pack`], state[`${key}_number`]];
    const where = pack ? site.battery(pack)?.name : number && `#${number}`;
    return [`${word} ${amount(state[key], 3, "V")}`, where].filter(Boolean).join(" · ");
  };
  fill(caption, { ".low": extreme("Low", "cell_min"), ".high": extreme("High", "cell_max") });
}

export function showMembers(list, bank, site) {
  const create = () => h("li", h("a.name"), h("span.soc"), h("span.power"));
  showList(list, membersOf(bank, site), create, (row, { id, name, online, state }) => {
    row.classList.toggle("missing", !online);
    row.firstChild.href = packAddress(id);
    fill(row, {
      ".name": name,
      ".soc": online ? percent(state.soc) : "",
      ".power": online ? watts(state.power) : "missing",
    });
  });
}
