// The settings as they were before each write, and the way back to them.

import { get, post } from "../api.js";
import { card, h, table } from "../dom.js";
import { load } from "../form.js";
import { moment } from "../format.js";
import { review } from "./review.js";

export default {
  tab: "Backups",
  applies: ({ report }) => report?.has_settings,
  create(pack) {
    const list = h("div");
    let writesSeen = null;

    function row({ id, time, pack: identity }) {
      const plan = (include) => post(`${pack.path}/plan/restore`, { backup: id, include });
      const onclick = () => review(pack, plan);
      const restore = h("button", { onclick, "aria-label": `Restore backup ${id}` }, "Restore…");
      return [[moment(new Date(time * 1000)), h("p.note", identity)], restore];
    }

    const reload = () =>
      load(list, "Loading…", async () => {
        const backups = await get(`${pack.path}/backups`, pack.signal);
        if (!backups.length) return h("p.note", "There are none yet.");
        return table("Backups", ["Taken", h("span.unseen", "Action")], backups.map(row));
      });

    function update() {
      if (writesSeen !== pack.writes) reload();
      writesSeen = pack.writes;
    }

    const text = "The gateway saves the settings before each change to them.";
    return { element: card("Backups", h("p", text), list), update };
  },
};
