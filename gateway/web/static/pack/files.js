// Settings to and from a file, which is the one that the command line writes and reads.

import { download, fieldError, upload } from "../api.js";
import { card, h } from "../dom.js";
import { button, field, form, problemArea } from "../form.js";
import { review } from "./review.js";

function exportCard({ id, path }) {
  const save = button("Export the settings", () => download(`${path}/export`, `${id}-settings.toml`));
  const text = "Keep a copy, or use it to give another pack the same settings.";
  return card("Export to a file", h("p", text), problemArea(), h("div.actions", save));
}

function applyCard(pack) {
  const chooser = h("input", { type: "file", name: "file" });
  function planFile(file, include) {
    const query = new URLSearchParams([["name", file.name], ...include.map((name) => ["include", name])]);
    return upload(`${pack.path}/plan/file?${query}`, file);
  }
  async function submit() {
    const [file] = chooser.files;
    try {
      if (!file) throw new Error("Choose a file first.");
      review(pack, (include) => planFile(file, include), await planFile(file, []));
    } catch (error) {
      throw fieldError({ file: error.message });
    }
  }
  const help = "You see the difference before anything is written.";
  const actions = h("div.actions", h("button", "Compare with the BMS"));
  return card("Apply a file", form(submit, field("Settings file", chooser, { help }), problemArea(), actions));
}

export default {
  tab: "Backups",
  applies: ({ report }) => report?.has_settings,
  create: (pack) => ({ element: h("div.pair", exportCard(pack), applyCard(pack)) }),
};
