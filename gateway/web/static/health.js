// How the gateway, its links and its broker are doing.

import { fill, fromTemplate, showChip, showChips, showList } from "./dom.js";
import { count, duration } from "./format.js";

export function showHealth(site) {
  const { id, version, uptime } = site.health;
  const packs = site.batteries.filter((battery) => battery.link);
  document.title = `${id} · bms-gateway`;
  fill(document, { h1: id, "#version": `bms-gateway ${version} · up ${duration(uptime)}` });
  showChips(document.getElementById("summary"), summary(site, packs));

  const rows = [brokerRow(site.health), ...packs.map((pack) => packRow(pack, site.health))];
  if (site.health.store_error) rows.push(storeRow(site.health));
  document.getElementById("connections").hidden = false;
  showList(document.getElementById("links"), rows, fromTemplate("link"), (row, { chip, texts }) => {
    fill(row, texts);
    showChip(row.querySelector(".chip"), site.answers ? chip : ["plain", "Unknown"]);
  });
}

function summary({ answers, elapsed, health }, packs) {
  if (!answers) return [["bad", `Last heard ${duration(elapsed)} ago`]];
  const online = packs.filter((pack) => pack.online);
  const alarmed = online.filter((pack) => pack.state.alarms?.length);
  const tone = online.length === packs.length ? "good" : "bad";
  return [
    alarmed.length && ["bad", `${count(alarmed.length, "pack")} in alarm`],
    [tone, `${online.length} of ${count(packs.length, "pack")} online`],
    health.broker.connected ? ["good", "Broker connected"] : ["bad", "No broker"],
    health.store_error && ["bad", "Not saving"],
  ].filter(Boolean);
}

function row(chip, name, where, counters, error) {
  const unbroken = counters.map((counter) => counter.replaceAll(" ", "\u00a0")).join(" · ");
  const texts = { ".name": name, ".where": where, ".counters": unbroken, ".error": error ?? "" };
  return { chip, texts };
}

function brokerRow({ broker, buffered, dropped }) {
  const chip = broker.connected ? ["good", "Connected"] : ["bad", "Disconnected"];
  const counters = [`${count(buffered, "message")} buffered`, `${dropped} dropped`];
  return row(chip, "Broker", broker.url, counters, broker.error);
}

function packRow(pack, { devices }) {
  const { readings, timeouts, bad_frames, reconnects, last_error } = devices[pack.id];
  const chip = pack.online ? ["good", "Online"] : ["bad", "Offline"];
  const counters = [
    count(readings, "reading"),
    count(timeouts, "timeout"),
    count(bad_frames, "bad frame"),
    count(reconnects, "reconnect"),
  ];
  return row(chip, pack.name, pack.link, counters, last_error && `Last error: ${last_error}`);
}

const storeRow = ({ store_error }) => row(["bad", "Not saving"], "State file", "", [], store_error);
