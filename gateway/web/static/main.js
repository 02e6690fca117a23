// Shows the view that the address names, and keeps it and the header up to date.
//
// A view is a function of { session, site, signal } and the parts of its address. It returns
// { element, title, update(site) }, of which only the element is required. The signal is aborted
// when the user leaves.

import { get, post } from "./api.js";
import { addView } from "./devices/add.js";
import { bankView } from "./devices/bank_form.js";
import { deviceView } from "./devices/device_form.js";
import { devicesView } from "./devices/list.js";
import { setChildren } from "./dom.js";
import { announceChanges, showHeader } from "./header.js";
import { overview } from "./overview/overview.js";
import { packView } from "./pack/pack.js";
import { currentSite, watchSite } from "./site.js";

const RETRY_MS = 1000;
const OPEN_VIEWS = new Map([["pack", packView]]);
const MANAGING_VIEWS = new Map([
  ["devices", devicesView],
  ["add", addView],
  ["device", deviceView],
  ["bank", bankView],
]);

const main = document.querySelector("main");
let session, shown;

function open(site) {
  const [name, ...parts] = location.hash.split("/").slice(1);
  const create = OPEN_VIEWS.get(name) || (session.can_manage && MANAGING_VIEWS.get(name)) || overview;
  const isFirst = !shown;
  const leaving = new AbortController();
  shown?.leaving.abort();
  document.querySelector("dialog")?.close();
  const view = create({ session, site, signal: leaving.signal }, ...parts);
  shown = { view, leaving, hash: location.hash };
  setChildren(main, view.element);
  for (const link of document.querySelectorAll("#menu a")) {
    link.ariaCurrent = link.hash === (create === overview ? "#/" : `#/${name}`) ? "page" : null;
  }
  if (isFirst) return;
  scrollTo(0, 0);
  (main.querySelector("[aria-current]") ?? main).focus({ preventScroll: true });
}

function render() {
  const site = currentSite();
  document.getElementById("silence").hidden = site.answers;
  if (!site.health || !session) return;
  announceChanges(site);
  if (shown && document.hidden) return;
  if (shown?.hash !== location.hash) open(site);
  showHeader(site);
  shown.view.update?.(site);
  document.title = [shown.view.title, site.health.id, "bms-gateway"].filter(Boolean).join(" · ");
}

async function openSession() {
  session = await get("api/session").catch(() => null);
  if (!session) return setTimeout(openSession, RETRY_MS);
  document.getElementById("menu").hidden = !session.can_manage;
  document.getElementById("log-out").hidden = !session.can_log_out;
  render();
}

document.getElementById("log-out").addEventListener("click", async () => {
  await post("logout");
  location.reload();
});
addEventListener("hashchange", render);
watchSite(render);
openSession();
