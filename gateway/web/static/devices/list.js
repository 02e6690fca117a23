// The devices and banks, and where each is changed.

import { get, remove } from "../api.js";
import { confirm } from "../dialog.js";
import { card, h, notice, showChip, toast } from "../dom.js";
import { load } from "../form.js";
import { placeOf, sentence } from "../format.js";
import { currentSite, refreshSite } from "../site.js";
import { packAddress } from "../trouble.js";

const nameOf = ({ id, keys }) => String(keys.name ?? id);

/** Edit and Remove, or else why there are none. `kind` is "device" or "bank". */
export function entryActions(kind, entry, onRemoved) {
  if (!entry.editable) return h("p.note", "Set in gateway.toml, and changed only there");
  const name = nameOf(entry);
  const id = encodeURIComponent(entry.id); // one that was edited by hand may hold anything
  async function run() {
    await remove(`api/${kind}s/${id}`);
    await refreshSite();
    toast(`${name} was removed.`);
    onRemoved();
  }
  const text =
    "It disappears from this page and from Home Assistant. Its energy counters and backups are " +
    "kept, in case you add it again under the same id.";
  const question = { title: `Remove ${name}?`, text, action: "Remove", run, isDangerous: true };
  return h(
    "div.actions",
    h("a.button", { href: `#/${kind}/${id}`, "aria-label": `Edit ${name}` }, "Edit"),
    h("button", { onclick: () => confirm(question), "aria-label": `Remove ${name}` }, "Remove…"),
  );
}

function entryRow(kind, entry, reload) {
  const { id, keys, problem } = entry;
  const name = problem ? h("strong", nameOf(entry)) : h("a", { href: packAddress(id) }, nameOf(entry));
  const details = kind === "bank" ? [keys.members].flat().join(", ") : placeOf(keys);
  const state = problem ? h("span.chip.bad", "Not running") : h("span.state", { "data-id": id });
  return h(
    "li",
    h("div", name, " ", state, h("p.note", details), problem && h("p.problem", sentence(problem))),
    entryActions(kind, entry, reload),
  );
}

export function devicesView({ signal }) {
  const place = h("div");

  function lists({ devices, banks, problem }) {
    const list = (kind, entries, none) =>
      entries.length
        ? h("ul.entries", entries.map((entry) => entryRow(kind, entry, reload)))
        : h("p.note", none);
    const addBattery = h("a.button.primary", { href: "#/add" }, "Add a battery");
    const addBank = h("a.button", { href: "#/bank" }, "Add a bank");
    const noBanks = "A bank shows packs that are wired in parallel as one battery.";
    return h(
      "div.stack",
      problem && notice("bad", sentence(problem)),
      card("Batteries", list("device", devices, "There are none yet."), h("div.actions", addBattery)),
      card("Banks", list("bank", banks, noBanks), devices.length > 0 && h("div.actions", addBank)),
    );
  }

  function update(site) {
    for (const chip of place.querySelectorAll("[data-id]")) {
      const state = site.battery(chip.dataset.id)?.online ? ["good", "Online"] : ["bad", "Offline"];
      showChip(chip, site.answers ? state : ["plain", "Unknown"]);
    }
  }

  async function reload() {
    await load(place, "Loading…", async () => lists(await get("api/inventory", signal)));
    update(currentSite());
  }

  reload();
  return { element: h("div.view.narrow", h("h2", "Devices"), place), title: "Devices", update };
}
