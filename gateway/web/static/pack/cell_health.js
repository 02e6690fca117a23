// Each cell's resistance beside its baseline, and the facts at the last full and empty.

import { post } from "../api.js";
import { confirm } from "../dialog.js";
import { card, h, notice, setChildren, toast } from "../dom.js";
import { amount, count, moment } from "../format.js";
import { getInTime } from "../site.js";

const REFRESH_EVERY_MS = 5000;
// A narrower scale would make the noise of a sound pack look like differences.
const MIN_SPAN_MILLIOHMS = 0.5;

const isPack = ({ battery }) => Boolean(battery.link);

/** Calls `show` with the report whenever it has changed. Gives a function that asks at once. */
function watchReport(pack, show) {
  let shown;
  async function refresh() {
    const report = await getInTime(`api/batteries/${pack.id}/cells`).catch(() => undefined);
    if (report === undefined || JSON.stringify(report) === shown) return;
    shown = JSON.stringify(report);
    show(report);
  }
  async function keepRefreshing() {
    if (pack.signal.aborted) return;
    await refresh();
    setTimeout(keepRefreshing, REFRESH_EVERY_MS);
  }
  keepRefreshing();
  return refresh;
}

const findings = (report) => report.sentences.risen.map((words) => notice("warn", words));

const signed = (milliohms, unit) => (milliohms >= 0.005 ? "+" : "") + amount(milliohms, 2, unit);

function profile({ excess, baseline, risen }) {
  const lowest = Math.min(...excess);
  const span = Math.max(MIN_SPAN_MILLIOHMS, Math.max(...excess) - lowest);
  function tile(value, index) {
    const hasRisen = risen?.some(({ cell }) => cell === index + 1);
    const bar = h("div");
    bar.style.width = `${(100 * (value - lowest)) / span}%`;
    return h(
      hasRisen ? "li.high" : "li",
      h("span.note", `Cell ${index + 1}`, hasRisen && ", risen"),
      h("span.volts", signed(value, "mΩ")),
      baseline && h("span.marks.note", `at first ${signed(baseline[index])}`),
      h(hasRisen ? "div.gauge.warn" : "div.gauge.plain", bar),
    );
  }
  return h("ol.tiles", { "aria-label": "Each cell's resistance over the median" }, excess.map(tile));
}

function resistances(report) {
  if (!report) return h("p", "This pack has not reported both its cells and its current.");
  return [
    report.risen?.length ? findings(report) : notice("plain", `${report.summary}.`),
    report.excess && [
      h(
        "p",
        `The median cell has ${amount(report.resistance, 2, "mΩ")}. Below is how much more each ` +
          `cell has, as of ${moment(new Date(report.measured))}, after ${count(report.steps, "load change")}.`,
      ),
      profile(report),
    ],
  ];
}

function ends(report) {
  const end = (label, words) => h("p", h("strong", `${label}. `), words ?? "Not seen yet.");
  return [end("Last full", report?.sentences.last_full), end("Last empty", report?.sentences.last_empty)];
}

function resetButton(pack, refresh) {
  async function run() {
    await post(`${pack.path}/reset_cells`);
    await refresh();
    toast("The resistances are being learnt anew.");
  }
  const text =
    "Do this after work on the cells or their connections. The baseline and any finding are " +
    "discarded, and a joint that is bad now becomes the new baseline.";
  const onclick = () => confirm({ title: "Learn anew?", text, action: "Discard the baseline", run });
  return h("div.actions", h("button", { type: "button", onclick }, "Learn anew"));
}

/** The findings alone, for the tab that is seen first. */
export const cellFindings = {
  tab: "Live",
  applies: isPack,
  create(pack) {
    const element = h("div.stack", { hidden: true });
    watchReport(pack, (report) => {
      element.hidden = !report?.risen?.length;
      setChildren(element, report && findings(report));
    });
    return { element };
  },
};

export default {
  tab: "Cells",
  applies: isPack,
  create(pack) {
    const [measured, seen] = [h("div.stack.resistances"), h("div.stack.ends")];
    const refresh = watchReport(pack, (report) => {
      setChildren(measured, resistances(report));
      setChildren(seen, ends(report));
    });
    const limits = h(
      "p.note",
      "Each cell is compared with its own past. One that is higher than the others may just have " +
        "a long jumper, and a joint that was bad from the first day is not found.",
    );
    const reset = pack.session.can_manage && resetButton(pack, refresh);
    const element = h(
      "div.stack",
      card("Resistance (experimental)", measured, limits, reset),
      card("Full and empty", seen),
    );
    return { element };
  },
};
