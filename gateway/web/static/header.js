// The summary above every view, and what a screen reader is told unasked.

import { fill, h, setChildren, showChip, showList } from "./dom.js";
import { alarmName, count, duration } from "./format.js";
import { isInAlarm, packAddress } from "./trouble.js";

export function showHeader(site) {
  const { id, version, uptime } = site.health;
  fill(document, { h1: id, "#version": `bms-gateway ${version} · up ${duration(uptime)}` });
  const create = () => h("li", h("a"));
  showList(document.getElementById("summary"), summary(site), create, (item, [tone, text, packs]) => {
    const chip = item.firstChild;
    showChip(chip, [tone, text]);
    if (packs?.length) chip.href = packs.length === 1 ? packAddress(packs[0].id) : "#/";
    else chip.removeAttribute("href");
  });
}

/** [tone, text, the packs that it is about] */
function summary({ answers, elapsed, health, batteries }) {
  if (!answers) return [["bad", `Last heard ${duration(elapsed)} ago`]];
  const packs = batteries.filter((battery) => battery.link);
  const offline = packs.filter((pack) => !pack.online);
  const alarmed = packs.filter(isInAlarm);
  const online = `${packs.length - offline.length} of ${count(packs.length, "pack")} online`;
  return [
    alarmed.length && ["bad", `${count(alarmed.length, "pack")} in alarm`, alarmed],
    packs.length && [offline.length ? "bad" : "good", online, offline],
    health.broker.connected ? ["good", "Broker connected"] : ["bad", "No broker"],
    health.uplink && !health.uplink.connected && ["warn", "No uplink"],
    health.store_error && ["bad", "Not saving"],
  ].filter(Boolean);
}

let previous = new Map();

/** Announces each alarm as it is raised or cleared, and each pack that goes offline. */
export function announceChanges({ batteries }) {
  const packs = batteries.filter((battery) => battery.link);
  const news = packs.flatMap((pack) => changes(previous.get(pack.id), pack));
  previous = new Map(packs.map((pack) => [pack.id, pack]));
  if (news.length) setChildren(document.getElementById("announcements"), h("p", news.join(" ")));
}

function changes(before, pack) {
  if (!pack.online) return before?.online ? [`${pack.name} is offline.`] : [];
  const [old, active] = [before?.state?.alarms ?? [], pack.state.alarms];
  if (!active) return [];
  const raised = active.filter((name) => !old.includes(name));
  const cleared = old.filter((name) => !active.includes(name));
  return [
    ...raised.map((name) => `Alarm on ${pack.name}: ${alarmName(name)}.`),
    ...cleared.map((name) => `Cleared on ${pack.name}: ${alarmName(name)}.`),
  ];
}
