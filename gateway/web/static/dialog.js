// Questions that must be answered before anything else.

import { h, newId } from "./dom.js";
import { form, problemArea } from "./form.js";

/** Opens a modal dialog, which goes away when it is closed. The browser restores the focus. */
export function openDialog(title, ...children) {
  const id = newId();
  const attributes = { "aria-labelledby": id, onclose: () => dialog.remove() };
  const heading = h("h2", { id, tabindex: -1, autofocus: true }, title);
  const dialog = h("dialog.card", attributes, h("div.stack", heading, children));
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function closeButton(text) {
  const onclick = (event) => event.target.closest("dialog").close();
  return h("button", { type: "button", onclick }, text);
}

/** Asks, and does `run` on a yes. A refusal is shown in the dialog, which then stays open. */
export function confirm({ title, text, action, run, isDangerous = false }) {
  async function submit() {
    await run();
    dialog.close();
  }
  const yes = h(isDangerous ? "button.danger" : "button.primary", action);
  const actions = h("div.actions", yes, closeButton("Cancel"));
  const dialog = openDialog(title, form(submit, h("p", text), problemArea(), actions));
}
