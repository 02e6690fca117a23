// The log that the BMS keeps itself. Reading it can take minutes, so it waits for a button.

import { download, follow, post } from "../api.js";
import { card, h, setChildren, setText, table, tableRow } from "../dom.js";
import { button, problemArea } from "../form.js";
import { alarmName, amount, count, inWords, percent } from "../format.js";

const HEADINGS = ["Time", "Event", "Voltage", "Current", "Charge", "Lowest cell", "Highest cell"];

function row(record) {
  const flags = [...(record.alarms ?? []), ...(record.warnings ?? [])].map(alarmName);
  const { event, event_code, event_cell } = record.extra;
  const named = event === "unknown" ? `Code ${event_code}` : event && inWords(event);
  return tableRow([
    record.time?.replace("T", " ") ?? "Clock not set",
    [named, event_cell && `cell ${event_cell}`, ...flags].filter(Boolean).join(", ") || "–",
    amount(record.voltage, 2, "V"),
    amount(record.current, 1, "A"),
    percent(record.soc),
    amount(record.cell_min, 3, "V"),
    amount(record.cell_max, 3, "V"),
  ]);
}

export default {
  tab: "Log",
  applies: ({ report }) => report?.has_log,
  create({ id, path }) {
    const [tally, place] = [h("span.note", { role: "status" }), h("div.log")];
    let started;
    const saveFile = () => download(`api/jobs/${started.job}/csv`, `${id}-log.csv`);
    const save = button("Save as CSV", saveFile, { hidden: true });

    async function read() {
      const records = table("The BMS's log", HEADINGS);
      const rows = records.querySelector("tbody");
      save.hidden = true;
      setText(tally, "Reading…");
      setChildren(place, records);
      try {
        started = await post(`${path}/log`);
        await follow(started, (record) => rows.append(row(record)));
      } finally {
        save.hidden = records.hidden = !rows.children.length;
        setText(tally, count(rows.children.length, "record"));
      }
    }

    const text = "What the BMS has recorded, by its own clock. A long log takes a few minutes to read.";
    const actions = h("div.actions", button("Read the log", read, { class: "primary" }), save, tally);
    return { element: card("The BMS's log", h("p", text), actions, problemArea(), place) };
  },
};
