// Every write passes here: the difference, the user's yes, and then what the BMS has confirmed.

import { follow, post } from "../api.js";
import { closeButton, openDialog } from "../dialog.js";
import { h, notice, setChildren, table } from "../dom.js";
import { checkbox, field, focusOn, form, load, problemArea, textInput, waiting } from "../form.js";
import { count, sentence, settingValue } from "../format.js";

const OUTCOMES = {
  ok: ["good", "Verified"],
  refused: ["bad", "Refused"],
  failed: ["bad", "Failed"],
  unconfirmed: ["warn", "Not confirmed"],
};

export const planValues = (pack, values) => post(`${pack.path}/plan/values`, { values });
export const reviewValues = (pack, values) => review(pack, () => planValues(pack, values));

/**
 * `makePlan` is given the names that the user has chosen to include. `plan` is its first answer,
 * if the caller has that already. It ends when the dialog closes, and says whether a write began.
 */
export function review(pack, makePlan, plan = null) {
  const place = h("div");
  const cancel = h("div.actions.fallback", closeButton("Close"));
  const dialog = openDialog(`Change ${pack.battery.name}`, place, cancel);
  const included = [];
  let hasWritten = false;

  const show = (known) =>
    load(place, "Reading the BMS…", async () => {
      return proposal(pack, known ?? (await makePlan(included)), { include, write });
    });

  function include(name) {
    included.push(name);
    show();
  }

  async function write(chosen, confirm) {
    const values = Object.fromEntries(chosen.changes.map((change) => [change.name, change.new]));
    const job = await post(`${pack.path}/write`, { values, backup: chosen.backup, confirm });
    hasWritten = true;
    await showResults(place, chosen.changes, job);
    pack.writes += 1;
    pack.refresh();
  }

  show(plan);
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(hasWritten)));
}

const newValue = (change) => (change.is_action ? "Do it" : settingValue(change.new, change.unit));

function proposal(pack, plan, { include, write }) {
  const { changes, hazards, refusal, warning } = plan;
  const rows = changes.map((change) => [
    change.label,
    settingValue(change.now, change.unit),
    h("strong", newValue(change)),
  ]);
  const typedId = textInput("confirm");
  const canWrite = changes.length > 0 && !refusal;
  const submit = h(hazards.length ? "button.danger" : "button.primary", "Write to the BMS");
  return form(
    () => write(plan, typedId.value.trim() || null),
    warning && notice("warn", sentence(warning)),
    changes.length
      ? table("The difference", ["Setting", "Now", "New"], rows)
      : notice("good", "There is nothing to write."),
    leftAlone(plan, include),
    refusal && notice("bad", refusal),
    hazards.length > 0 && [
      notice("warn", `This is maintenance: ${hazards.join("; ")}.`),
      field(`Type the device's id, ${pack.id}, to go on`, typedId),
    ],
    problemArea(),
    h("div.actions", canWrite && submit, closeButton(canWrite ? "Cancel" : "Close")),
  );
}

function leftAlone({ not_included, unwritable, unreported }, include) {
  const offer = ({ name, label }) =>
    field(label, checkbox("include", false, { onchange: () => include(name) }));
  const legend = h("legend", "These differ too, but are written only if you tick them");
  return [
    not_included.length > 0 && h("fieldset.stack", legend, not_included.map(offer)),
    unwritable.length > 0 && h("p.note", `These differ, but cannot be written: ${unwritable.join(", ")}.`),
    unreported.length > 0 && h("p.note", `This pack does not have: ${unreported.join(", ")}.`),
  ];
}

async function showResults(place, changes, job) {
  const cells = new Map(changes.map(({ name }) => [name, h("div", "Waiting…")]));
  const rows = changes.map((change) => [change.label, newValue(change), cells.get(change.name)]);
  const verdict = h("div.verdict", waiting("Writing, and reading back…"));
  setChildren(place, h("div.stack", table("The results", ["Setting", "New", "Result"], rows), verdict));
  focusOn(verdict);
  try {
    const results = await follow(job, (result) => {
      const change = changes.find(({ name }) => name === result.command);
      setChildren(cells.get(change.name), outcome(result, change));
    });
    setChildren(verdict, summary(results));
  } catch (error) {
    const advice = "Read the settings again to see what the BMS holds.";
    setChildren(verdict, notice("bad", `${sentence(error.message)} ${advice}`));
  }
  verdict.firstChild.role = "alert";
}

function outcome({ status, value, error }, { unit, is_action }) {
  const [tone, word] = OUTCOMES[status];
  const held = value != null && !is_action && `The BMS reports ${settingValue(value, unit)}.`;
  return [h(`span.chip.${tone}`, word), h("p.note", error ?? held)];
}

function summary(results) {
  const doubtful = results.filter(({ status }) => status !== "ok").length;
  if (!doubtful) return notice("good", "Written, and read back from the BMS.");
  return notice("bad", `Not verified: ${doubtful} of ${count(results.length, "change")}.`);
}
