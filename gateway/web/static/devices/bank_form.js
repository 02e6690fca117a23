// Adds or edits a bank.

import { get } from "../api.js";
import { h, toast } from "../dom.js";
import { checkbox, field, fieldset, form, load, problemArea } from "../form.js";
import { packAddress } from "../trouble.js";
import { entryNamed, nameAndId, save } from "./fields.js";

function bankForm(devices, bank) {
  const members = [bank?.keys.members ?? []].flat();
  const boxes = devices
    .filter(({ problem }) => !problem)
    .map(({ id, keys }) => field(keys.name ?? id, checkbox("members", members.includes(id), { value: id })));

  async function submit() {
    const data = new FormData(element);
    const keys = { name: data.get("name"), members: data.getAll("members") };
    location.hash = packAddress(await save("bank", data, keys, bank?.id));
    toast("The bank was saved.");
  }

  const element = form(
    submit,
    nameAndId({ id: bank?.id ?? "bank", name: bank?.keys.name, isNew: !bank }),
    fieldset("members", "The packs that are wired in parallel", boxes),
    problemArea(),
    h("div.actions", h("button.primary", "Save"), h("a.button", { href: "#/devices" }, "Cancel")),
  );
  return element;
}

export function bankView({ signal }, id) {
  const [title, place] = [id ? "Edit a bank" : "Add a bank", h("div.card")];
  load(place, "Loading…", async () => {
    const { devices, banks } = await get("api/inventory", signal);
    return bankForm(devices, entryNamed(banks, id));
  });
  return { element: h("div.view.narrow", h("h2", title), place), title };
}
