// The page of one pack or bank: its heading, its tabs, and the sections of the open tab.

import { showFreshness } from "../battery.js";
import { fill, h, notice, setChildren } from "../dom.js";
import { getInTime, stopwatch } from "../site.js";
import { packAddress } from "../trouble.js";
import { unknownPackNotice } from "./identity.js";
import { SECTIONS } from "./sections.js";

const REPORT_EVERY_MS = 2000;

// So that a change of tab need not wait for the gateway to know which tabs there are.
let latest = { id: null, report: null };

export function packView({ session, site, signal }, id, tabName = "") {
  const battery = site.battery(id);
  const gone = notice("warn", "There is no such battery. ", h("a", { href: "#/" }, "See all"));
  if (!battery) return { element: gone };

  const report = latest.id === id ? latest.report : null;
  const pack = { id, path: `api/packs/${id}`, battery, session, signal, report, refresh, writes: 0 };
  const hasReport = session.can_manage && Boolean(battery.link);
  const unknownPack = unknownPackNotice(pack);
  const tabs = h("nav.tabs", { "aria-label": "This battery" });
  const body = h("div.stack.sections");
  const page = h(
    "div.view.pack",
    h("a.back", { href: "#/" }, "All batteries"),
    h("div", h("div.spread", h("h2"), h("span.age")), h("p.model.note")),
    h("p.notice.warn.staleness"),
    unknownPack.element,
    tabs,
    body,
  );
  let shown = [];
  let tabsShown = null;

  function showSections() {
    const sections = SECTIONS.filter((section) => isOffered(section, pack));
    const names = [...new Set(sections.map((section) => section.tab))];
    if (String(names) === tabsShown) return;
    tabsShown = String(names);
    const open = names.find((name) => slug(name) === tabName) ?? names[0];
    setChildren(tabs, names.map((name) => tabLink(id, name, name === open)));
    shown = sections.filter(({ tab }) => tab === open).map((section) => section.create(pack));
    setChildren(body, shown.map((section) => section.element));
  }

  function update(newSite) {
    site = newSite;
    const current = site.battery(id);
    page.hidden = !current;
    gone.hidden = Boolean(current);
    if (!current) return;
    pack.battery = current;
    fill(page, { h2: current.name });
    showFreshness(page, current, site);
    for (const section of [unknownPack, ...shown]) section.update?.(current, site);
  }

  async function refresh() {
    const age = stopwatch();
    pack.report = await getInTime(pack.path).then((fresh) => ({ ...fresh, age }), () => pack.report);
    if (signal.aborted) return;
    latest = { id, report: pack.report };
    showSections();
    update(site);
  }

  async function keepRefreshing() {
    await refresh();
    if (!signal.aborted) setTimeout(keepRefreshing, REPORT_EVERY_MS);
  }

  if (report || !hasReport) showSections();
  if (hasReport) keepRefreshing();
  return { element: h("div", gone, page), title: battery.name, update };
}

function isOffered({ needsLogin, applies = () => true }, pack) {
  return (pack.session.can_manage || !needsLogin) && applies(pack);
}

const slug = (name) => name.toLowerCase().replaceAll(" ", "-");

const tabLink = (id, name, isOpen) =>
  h("a", { href: `${packAddress(id)}/${slug(name)}`, "aria-current": isOpen && "page" }, name);
