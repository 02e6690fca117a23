// Fields, and buttons that wait for the gateway. A refusal is shown where the user is looking.

import { h, newId, notice, setChildren } from "./dom.js";
import { sentence } from "./format.js";

/** A label, a control, its help, and room for a sentence on what is wrong with it. */
export function field(label, control, { help, unit } = {}) {
  const [helpId, problemId] = [newId(), newId()];
  control.id = newId();
  control.setAttribute("aria-describedby", `${problemId} ${helpId}`);
  return h(
    control.type === "checkbox" ? "div.field.check" : "div.field",
    { "data-field": control.name, "data-label": label },
    h("label", { for: control.id }, label, unit && h("span.unseen", ` in ${unit}`)),
    h("div.control", control, unit && h("span.unit", { "aria-hidden": "true" }, unit)),
    h("p.problem", { id: problemId }),
    h("p.note", { id: helpId }, help),
  );
}

/** Checkboxes that share a name, and so one sentence. */
export const fieldset = (name, legend, ...children) =>
  h("fieldset.stack", { "data-field": name }, h("legend", legend), children, h("p.problem"));

export function textInput(name, value, attributes = {}) {
  const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  return h("input", { type: "text", name, value, ...plain, ...attributes });
}

export const checkbox = (name, checked, attributes = {}) =>
  h("input", { type: "checkbox", name, checked: Boolean(checked), ...attributes });

/** `choices` are [value, text] pairs. */
export const options = (choices, chosen) =>
  choices.map(([value, text]) => h("option", { value, selected: value === chosen }, text));

export const select = (name, choices, chosen) => h("select", { name }, options(choices, chosen));

/** A phone's number pad offers only the comma where that is the decimal sign. */
export function withDecimalPoint(typed) {
  return (0.5).toLocaleString().includes(",") ? typed.replace(",", ".") : typed;
}

/** Where `form` and `button` say what concerns no single field. */
export const problemArea = () => h("div.problems", { role: "alert" });

export function clearProblems(root) {
  for (const each of root.querySelectorAll(".problem, .problems")) setChildren(each);
  for (const each of root.querySelectorAll("[aria-invalid]")) each.removeAttribute("aria-invalid");
}

export function showProblems(root, error) {
  const fields = [...root.querySelectorAll("[data-field]:not([hidden])")];
  const general = [];
  for (const [name, text] of Object.entries(error.fields ?? {})) {
    const place = fields.find((each) => each.dataset.field === name);
    if (place) showBeside(place, text);
    else general.push(text);
  }
  const message = sentence([error.message, ...general].join(" "));
  setChildren(root.querySelector(".problems"), notice("bad", message));
  root.querySelector("[aria-invalid]")?.focus();
}

function showBeside(place, text) {
  const { field: key, label = key } = place.dataset;
  const worded = text.startsWith(`${key} `) ? label + text.slice(key.length) : text;
  setChildren(place.querySelector(":scope > .problem"), sentence(worded));
  place.querySelector("input, select")?.setAttribute("aria-invalid", "true");
  place.closest("details")?.setAttribute("open", "");
}

/**
 * Runs `work` unless the button is busy already, and shows a failure in the nearest problem area.
 * The button is not disabled meanwhile, since it would lose the focus.
 */
export async function whileBusy(pressed, work) {
  if (pressed.ariaDisabled) return;
  const root = pressed.form ?? pressed.closest(":has(.problems)");
  clearProblems(root);
  pressed.ariaDisabled = "true";
  try {
    await work();
  } catch (error) {
    showProblems(root, error);
  } finally {
    pressed.ariaDisabled = null;
  }
}

export function button(text, work, attributes = {}) {
  const onclick = (event) => whileBusy(event.currentTarget, work);
  return h("button", { type: "button", onclick, ...attributes }, text);
}

/** The children must include a submit button and a problem area. */
export function form(submit, ...children) {
  function onsubmit(event) {
    event.preventDefault();
    whileBusy(event.submitter, submit);
  }
  return h("form.stack", { onsubmit, novalidate: true }, children);
}

export const waiting = (text) => h("p.waiting", { role: "status" }, text);

/** Fills `place` with what `build` gives, or with why it failed and a button to try again. */
export async function load(place, text, build) {
  const hadFocus = place.contains(document.activeElement);
  setChildren(place, waiting(text));
  try {
    setChildren(place, await build());
  } catch (error) {
    const again = h("button", { type: "button", onclick: () => load(place, text, build) }, "Try again");
    const problem = h("p.notice.warn", { role: "status" }, sentence(error.message));
    setChildren(place, h("div.stack", problem, h("div.actions", again)));
  }
  if (hadFocus && document.activeElement === document.body) focusOn(place);
}

/** Moves the focus to something that is no control, such as a result. */
export function focusOn(element) {
  element.tabIndex = -1;
  element.focus();
}
