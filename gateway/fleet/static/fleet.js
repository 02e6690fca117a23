// Asks for one page of rows every few seconds. The server filters and sorts them.

import { fill, fromTemplate, setText, showChip, showChips, showList } from "./dom.js";
import { amount, count, duration, percent, watts } from "./format.js";

const REFRESH_MS = 2000;
const ANSWER_TIMEOUT_MS = 5000;
const TYPING_PAUSE_MS = 150;
const TONES = { alarm: "bad", offline: "bad", silent: "bad", waiting: "plain", ok: "good" };
const NO_ANSWER = "The fleet's server does not answer, so nothing on this page is live.";

const byId = (id) => document.getElementById(id);
const toneOf = (condition) => TONES[condition] ?? "warn";
const sentences = (texts) =>
  texts.map((text) => text[0].toUpperCase() + text.slice(1) + (text.endsWith("?") ? "" : "."));

let page = 1;
let report = null;
let receivedAt = 0;
let timer = null;
let latestRequest = 0;

function showRow(element, row, isCurrent) {
  const isLive = row.live && isCurrent;
  const values = row.last ?? row;
  const shown = (value, format) => (value == null || isLive ? format(value) : `(${format(value)})`);
  const age = row.age == null ? null : row.age + Math.max(0, Date.now() - receivedAt) / 1000;
  element.className = isLive ? "" : "old";
  const chip = isCurrent ? [toneOf(row.condition), row.condition] : ["plain", "unknown"];
  showChip(element.querySelector(".chip"), chip);
  fill(element, {
    ".site-id": row.site,
    ".device-id": row.device ?? "no packs",
    ".pack-name": row.name === row.device ? "" : (row.name ?? ""),
    ".problems": row.problems.join("; "),
    ".charge": shown(values.soc, percent),
    ".voltage": shown(values.voltage, (volts) => amount(volts, 2, "V")),
    ".pack-power": shown(values.power, watts),
    ".cell-delta": shown(values.cell_delta, (volts) => amount(volts && volts * 1000, 0, "mV")),
    ".reading-age": age == null ? amount(null) : `${duration(age)} ago`,
  });
}

/** `isCurrent` is false if the report is only the last one that came. */
function show(isCurrent) {
  const troubles = isCurrent ? sentences(report.troubles) : [NO_ANSWER];
  byId("troubles").hidden = !troubles.length;
  setText(byId("troubles"), troubles.join(" "));
  if (!report) return;
  const conditions = isCurrent ? Object.entries(report.conditions) : [];
  showChips(
    byId("conditions"),
    conditions.map(([name, number]) => [toneOf(name), `${number.toLocaleString("en")} ${name}`]),
  );
  fill(document, {
    "#size": `${count(report.sites, "site")}, ${count(report.packs, "pack")}`,
    "#matches": byId("filter").value.trim() ? `${report.matches.toLocaleString("en")} found` : "",
    "#page": `Page ${report.page} of ${report.pages}`,
    "#notes": sentences(report.notes).join(" "),
  });
  showList(byId("packs"), report.rows, fromTemplate("row"), (element, row) =>
    showRow(element, row, isCurrent),
  );
  byId("pages").hidden = report.pages === 1;
  byId("previous").disabled = report.page === 1;
  byId("next").disabled = report.page === report.pages;
}

async function fetchReport() {
  const query = new URLSearchParams({ filter: byId("filter").value, page });
  try {
    const signal = AbortSignal.timeout(ANSWER_TIMEOUT_MS);
    const response = await fetch(`fleet.json?${query}`, { signal });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function refresh() {
  const request = ++latestRequest;
  // A tab that has slept must not show its old report as live while it waits for the next.
  if (report && Date.now() - receivedAt > REFRESH_MS + ANSWER_TIMEOUT_MS) show(false);
  const answer = await fetchReport();
  if (request !== latestRequest) return;
  if (answer) [report, page, receivedAt] = [answer, answer.page, Date.now()];
  show(Boolean(answer));
  refreshIn(REFRESH_MS);
}

function refreshIn(milliseconds) {
  latestRequest++; // an answer that is on its way is to an earlier filter or page
  clearTimeout(timer);
  timer = setTimeout(refresh, milliseconds);
}

function turnTo(number, delay = 0) {
  page = Math.max(1, number);
  refreshIn(delay);
}

byId("filter").value = new URLSearchParams(location.search).get("filter")?.slice(0, 200) ?? "";
byId("filter").addEventListener("input", ({ target: { value } }) => {
  history.replaceState(null, "", value ? `?${new URLSearchParams({ filter: value })}` : ".");
  turnTo(1, TYPING_PAUSE_MS);
});
byId("previous").addEventListener("click", () => turnTo(page - 1));
byId("next").addEventListener("click", () => turnTo(page + 1));
document.addEventListener("visibilitychange", () => refreshIn(0));
refresh();
