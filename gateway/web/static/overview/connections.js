// How the broker and each pack's link are doing.

import { fill, h, showChip, showList } from "../dom.js";
import { count } from "../format.js";

const createRow = () =>
  h("li", h("span.name"), h("span.where"), h("span.counters.note"), h("span.chip"), h("span.error.note"));

export function showConnections(list, { health, batteries, answers }) {
  const packs = batteries.filter((battery) => battery.link);
  const brokers = [brokerRow("Broker", health.broker)];
  if (health.uplink) brokers.push(brokerRow("Uplink", health.uplink));
  const rows = [...brokers, ...packs.map((pack) => packRow(pack, health))];
  if (health.store_error) rows.push(storeRow(health));
  showList(list, rows, createRow, (item, { chip, texts }) => {
    fill(item, texts);
    showChip(item.querySelector(".chip"), answers ? chip : ["plain", "Unknown"]);
  });
}

function row(chip, name, where, counters, error) {
  const unbroken = counters.map((counter) => counter.replaceAll(" ", "\u00a0")).join(" · ");
  const texts = { ".name": name, ".where": where, ".counters": unbroken, ".error": error ?? "" };
  return { chip, texts };
}

function brokerRow(name, { url, connected, error, buffered, dropped }) {
  const chip = connected ? ["good", "Connected"] : ["bad", "Disconnected"];
  const counters = [`${count(buffered, "message")} buffered`, `${dropped} dropped`];
  return row(chip, name, url ?? "", counters, error);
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
