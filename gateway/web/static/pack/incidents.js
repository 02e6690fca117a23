// The pack's incidents: one of them plotted, and the list to choose from.

import { download, get } from "../api.js";
import { card, h, table } from "../dom.js";
import { button, focusOn, load, problemArea } from "../form.js";
import { alarmName, moment } from "../format.js";
import { incidentCharts } from "./incident_chart.js";

const ABOUT =
  "When the BMS raises an alarm, the gateway keeps its readings from two minutes before to half a minute after.";

export default {
  tab: "Incidents",
  applies: ({ battery }) => Boolean(battery.link),
  create({ id, signal }) {
    const path = `api/batteries/${id}/incidents`;
    const [plot, list] = [h("div"), h("div")];

    const show = (number) =>
      load(plot, "Loading…", async () => {
        const incident = await get(`${path}/${number}`, signal);
        const save = () => download(`${path}/${number}/csv`, `${id}-incident-${number}.csv`);
        return card(
          `${alarmName(incident.name)}, ${moment(new Date(incident.time))}`,
          h("p.incident-summary", incident.summary),
          incidentCharts(incident),
          h("div.actions", button("Save as CSV", save)),
          problemArea(),
        );
      });

    function row({ number, time, name, summary }) {
      const onclick = () => show(number).then(() => focusOn(plot));
      const choose = h("button", { onclick, "aria-label": `Show incident ${number}` }, "Show");
      return [moment(new Date(time)), [alarmName(name), h("p.note", summary)], choose];
    }

    load(list, "Loading…", async () => {
      const entries = await get(path, signal);
      if (!entries.length) return h("p.note", "There have been none.");
      show(entries[0].number);
      return table("Incidents", ["Time", "Alarm", h("span.unseen", "Action")], entries.map(row));
    });
    return { element: h("div.stack", plot, card("Incidents", h("p", ABOUT), list)) };
  },
};
