// One scan: its progress, and then the packs that it found, or why there are none.

import { follow, remove } from "../api.js";
import { card, h, notice, setChildren, setText, toast } from "../dom.js";
import { button, focusOn, form, load, problemArea } from "../form.js";
import { capitalised, count, placeOf, sentence } from "../format.js";
import { packAddress } from "../trouble.js";
import { commonKeys, nameAndId, save, writingFields } from "./fields.js";
import { preview } from "./preview.js";

const READ_EVERY_MS = 2000;

/** `again` repeats the scan, and `back` returns to the list of places. */
export function scanPanel({ started, target, session, signal, again, back }) {
  const bar = h("progress", { max: 1, value: 0, "aria-label": "Progress of the scan" });
  const step = h("p.step", { role: "status" }, "Starting");
  const stop = () => remove(`api/jobs/${started.job}`);
  const cancel = button("Stop", () => stop().then(back));
  const patience = h("p.note", "This takes up to 45 s. Batteries that are running are left alone.");
  const progress = card(`Scanning ${target}`, bar, step, patience, problemArea(), h("div.actions", cancel));
  const panel = h("div", progress);

  function showProgress(item) {
    if (!item.step) return;
    bar.value = item.fraction;
    setText(step, capitalised(item.step));
  }

  async function run() {
    const report = await follow(started, showProgress).then(
      (items) => items.at(-1)?.report,
      (error) => ({ finds: [], diagnosis: error.message, drawings: [] }),
    );
    signal.removeEventListener("abort", stop);
    if (!report || !panel.isConnected) return; // it was stopped
    const found = report.finds.length > 0;
    setChildren(panel, found ? findsPanel(report, session, back) : nothingPanel(report, again, back));
    focusOn(panel.querySelector("h3, .tally"));
  }

  signal.addEventListener("abort", stop);
  run();
  requestAnimationFrame(() => progress.isConnected && focusOn(progress.firstChild));
  return panel;
}

function nothingPanel({ diagnosis, drawings }, again, back) {
  const figure = ({ name, title, description }) =>
    h("figure.drawing", h("img", { src: `api/wiring/${name}`, alt: description }), h("figcaption", title));
  return h(
    "div.stack",
    card(
      "No battery was found",
      h("ul.diagnosis", diagnosis.split("\n").map((line) => h("li", sentence(line)))),
      problemArea(),
      h("div.actions", button("Scan again", again, { class: "primary" }), button("Back", back)),
    ),
    drawings.length > 0 && card("Check the wiring", h("div.pair", drawings.map(figure))),
  );
}

function findsPanel({ finds, notes }, session, back) {
  // One thing at a time, since reading a find and adding one both need the link.
  let queue = Promise.resolve();
  function inTurn(work) {
    const result = queue.then(work);
    queue = result.catch(() => {});
    return result;
  }
  const cards = finds.map((find) => findCard(find, { session, inTurn, isAlone: finds.length === 1 }));
  function addAll() {
    for (const each of document.querySelectorAll(".find form")) each.querySelector(".primary").click();
  }
  return h(
    "div.stack",
    h("p.notice.good.tally", `Found ${count(finds.length, "pack")}.`),
    notes.map((note) => notice("plain", sentence(note))),
    cards,
    h(
      "div.actions",
      finds.length > 1 && h("button", { onclick: addAll }, "Add all"),
      h("button", { onclick: back }, "Back"),
    ),
  );
}

function findCard({ id, keys, manufacturer, needs_consent }, { session, inTurn, isAlone }) {
  const values = h("div");
  const read = () => load(values, "Reading its values…", () => inTurn(() => preview(keys)));

  /** A failure leaves the last values, which say when they were read. */
  async function keepReading() {
    await new Promise((resolve) => setTimeout(resolve, READ_EVERY_MS));
    if (!details.isConnected) return;
    const isBeingAdded = details.querySelector("[aria-disabled]");
    const fresh = !isBeingAdded && (await inTurn(() => preview(keys)).catch(() => null));
    if (fresh) setChildren(values, fresh);
    keepReading();
  }

  async function submit() {
    const data = new FormData(details);
    const added = await inTurn(() => save("device", data, { ...keys, ...commonKeys(data) }));
    const done = `${data.get("name") || added} was added.`;
    if (isAlone) {
      location.hash = packAddress(added);
      return toast(done);
    }
    const link = h("a", { href: packAddress(added) }, "Open it");
    details.replaceWith(notice("good", `${done} `, link));
    link.focus();
  }

  const details = form(
    submit,
    nameAndId({ id, isNew: true }),
    h("details", h("summary", "Allow changes to the BMS"), h("div.stack", writingFields(session, keys))),
    problemArea(),
    h("div.actions", h("button.primary", "Add"), h("button", { type: "button", onclick: read }, "Read again")),
  );
  const consent = "It was heard, but it cannot be read without transmitting. Read again and Add both do that.";
  if (needs_consent) setChildren(values, notice("warn", consent));
  else if (isAlone && !keys.ble) read().then(keepReading); // each reading opens the link anew
  else read();
  const heading = h("div", h("h3", manufacturer ?? keys.model ?? "Battery"), h("p.note", placeOf(keys)));
  return h("section.card.stack.find", heading, values, details);
}
