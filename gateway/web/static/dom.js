// Updates elements in place, so that a selection survives. Text is never parsed as markup.

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Sets the text of descendants, given by selector. */
export function fill(root, texts) {
  for (const [selector, text] of Object.entries(texts)) setText(root.querySelector(selector), text);
}

export const fromTemplate = (id) => () =>
  document.getElementById(id).content.firstElementChild.cloneNode(true);

/** Gives `parent` one child for each item, and has `show` bring each up to date. */
export function showList(parent, items, create, show) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) parent.append(create());
  items.forEach((item, index) => show(parent.children[index], item, index));
}

export function showChip(element, [tone, text]) {
  element.className = `chip ${tone}`;
  setText(element, text);
}

export function showChips(list, chips) {
  showList(list, chips, () => document.createElement("li"), showChip);
}
