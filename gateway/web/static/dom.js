// Builds elements, and updates them in place so that a selection survives.
// Text is never parsed as markup.

const SVG_TAGS = new Set(["svg", "path", "rect"]);
const TOAST_SECONDS = 6;

const isShown = (child) => child != null && child !== false && child !== "";

/**
 * An element, such as `h("a.button", { href }, "Edit")`. The attributes may be left out, and those
 * named `on...` are listeners. Attributes and children that are null or false are dropped.
 */
export function h(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || value === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice("on".length), value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes);
  setChildren(element, content);
  return element;
}

export function setChildren(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isShown));
}

let idsGiven = 0;
export const newId = () => `element-${++idsGiven}`;

export const card = (title, ...children) => h("section.card.stack", h("h3", title), children);

/** `tone` is good, warn, bad or plain. */
export const notice = (tone, ...children) => h(`p.notice.${tone}`, children);

/** A table that scrolls sideways where it does not fit. Each row is a list of its cells' content. */
export function table(label, headings, rows = []) {
  const head = h("tr", headings.map((heading) => h("th", { scope: "col" }, heading)));
  const content = h("table.rows", h("thead", head), h("tbody", rows.map(tableRow)));
  return h("div.scroll", { tabindex: 0, role: "group", "aria-label": label }, content);
}

export const tableRow = (cells) => h("tr", cells.map((cell) => h("td", cell)));

/** Says for a moment that something has been done. */
export function toast(text) {
  const message = h("p", text);
  setChildren(document.getElementById("toast"), message);
  setTimeout(() => message.remove(), TOAST_SECONDS * 1000);
}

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

/** As `showList`, for items whose order changes: a child stays with its item's `id`. */
export function showById(parent, items, create, show) {
  const focused = document.activeElement;
  const children = new Map([...parent.children].map((child) => [child.dataset.id, child]));
  items.forEach((item, index) => {
    const child = children.get(item.id) ?? create(item);
    child.dataset.id = item.id;
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index]);
    show(child, item);
  });
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  if (focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/** Fills a `dl` with [label, text] pairs, leaving out those without a text. */
export function showFacts(list, facts) {
  const known = facts.filter(([, text]) => text != null);
  const create = () => h("div", h("dt"), h("dd"));
  showList(list, known, create, (row, [label, text]) => fill(row, { dt: label, dd: String(text) }));
}

export function showChip(element, [tone, text]) {
  element.className = `chip ${tone}`;
  setText(element, text);
}

export function showChips(list, chips) {
  showList(list, chips, () => document.createElement("li"), showChip);
}
