// The BMS's settings by group. Nothing is written until the changes have been reviewed.

import { get } from "../api.js";
import { card, h, notice, setText } from "../dom.js";
import {
  checkbox,
  field,
  form,
  load,
  problemArea,
  select,
  textInput,
  withDecimalPoint,
} from "../form.js";
import { count, moment, sentence, settingValue } from "../format.js";
import { planValues, review, reviewValues } from "./review.js";

function controlFor({ name, kind, value, choices, unit }) {
  if (kind === "switch") return checkbox(name, value, { class: "switch", role: "switch" });
  if (kind === "choice") {
    const names = [...new Set([value, ...choices])]; // the BMS may hold a code without a name
    return select(name, names.map((each) => [each, each]), value);
  }
  // A phone's number pad may have no minus sign.
  return textInput(name, String(value), { inputmode: kind === "number" && unit !== "°C" && "decimal" });
}

/** A setting's row, and a function that gives its new value if the user has changed it. */
function settingRow(setting, act) {
  const { name, label, kind, value, unit, locked } = setting;
  const help = [
    setting.help,
    setting.takes && h("span.range", `${setting.takes}.`),
    setting.is_maintenance && h("span.chip.warn", "Maintenance"),
  ];
  if (locked || kind === "action" || kind === "clock") {
    const text = kind === "clock" ? "Set to now" : "Do it…";
    const onclick = () => act({ [name]: kind === "clock" ? "now" : true });
    const start = h("button", { type: "button", name, "aria-label": `${label}: ${text}`, onclick }, text);
    const shown = kind === "clock" ? String(value).replace("T", " ") : settingValue(value, unit);
    const held = kind !== "action" && value != null && h("span.held", shown);
    const control = h("div.control", held, !locked && start);
    return { element: h("div.field", h("span.label", label), control, h("p.note", help)) };
  }
  const control = controlFor(setting);
  function typed() {
    if (kind === "switch") return control.checked === value ? undefined : control.checked;
    const text = kind === "number" ? withDecimalPoint(control.value) : control.value;
    return text === String(value) ? undefined : text;
  }
  return { element: field(label, control, { help, unit }), name, typed };
}

function settingsForm(pack, { groups, warning }, reload) {
  const rows = [];
  const tally = h("strong", { role: "status" });
  const discard = h("button", { type: "button", onclick: reload }, "Discard");
  const buttons = h("div.actions", discard, h("button.primary", "Review"));
  const bar = h("div.card.pending", { hidden: true }, problemArea(), h("div.spread", tally, buttons));

  const changed = () => rows.filter((row) => row.typed?.() !== undefined);

  /** For an action, which is reviewed by itself and must not discard what has been typed. */
  async function act(values) {
    if ((await reviewValues(pack, values)) && !changed().length) reload();
  }

  async function submit() {
    const values = Object.fromEntries(changed().map((row) => [row.name, row.typed()]));
    if (!Object.keys(values).length) return;
    const plan = await planValues(pack, values); // first, so that a bad value is shown at its field
    review(pack, () => planValues(pack, values), plan).then((hasWritten) => hasWritten && reload());
  }

  function markChanges() {
    const edited = changed();
    for (const row of rows) row.element.classList.toggle("changed", edited.includes(row));
    bar.hidden = !edited.length;
    setText(tally, `${count(edited.length, "change")}, not yet written`);
  }

  const cards = groups.map(({ title, settings }) => {
    const own = settings.map((setting) => settingRow(setting, act));
    rows.push(...own);
    return card(title, h("div.settings", own.map((row) => row.element)));
  });
  const element = form(submit, cards, bar);
  element.addEventListener("input", markChanges);
  return h(
    "div.stack",
    toolbar(rows, cards, reload),
    warning && notice("warn", sentence(warning)),
    reasonsLocked(groups).map((reason) => notice("plain", reason)),
    element,
  );
}

function reasonsLocked(groups) {
  const writable = groups.flatMap((group) => group.settings).filter((each) => each.is_writable);
  if (!writable.length) return ["This BMS's settings can only be read."];
  return [...new Set(writable.map((each) => each.locked).filter(Boolean))];
}

function toolbar(rows, cards, reload) {
  function oninput({ target }) {
    const wanted = target.value.trim().toLowerCase();
    for (const { element } of rows) {
      const matches = element.textContent.toLowerCase().includes(wanted);
      element.hidden = !matches && !element.matches(".changed");
    }
    for (const each of cards) each.hidden = !each.querySelector(".field:not([hidden])");
  }
  const label = "Find a setting";
  return h(
    "div.toolbar",
    h("input", { type: "search", placeholder: label, "aria-label": label, oninput }),
    h("span.note", `Read from the BMS on ${moment(new Date())}`),
    h("button", { onclick: reload }, "Read again"),
  );
}

export default {
  tab: "Settings",
  applies: ({ report }) => report?.has_settings,
  create(pack) {
    const element = h("div");
    const reload = () =>
      load(element, "Reading the BMS…", async () => {
        return settingsForm(pack, await get(`${pack.path}/settings`, pack.signal), reload);
      });
    reload();
    return { element };
  },
};
