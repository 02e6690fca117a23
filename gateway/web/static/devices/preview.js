// The values of a pack that has not been added, so that the user can see that it is the right one.

import { follow, post } from "../api.js";
import { headline, showHeadline } from "../battery.js";
import { h } from "../dom.js";
import { count } from "../format.js";

export async function preview(keys) {
  const [state] = await follow(await post("api/preview", { keys }));
  const cells = state.cell_voltages?.length ? `${count(state.cell_voltages.length, "cell")} · ` : "";
  const caption = h("p.note", `${cells}Read at ${new Date().toLocaleTimeString()}`);
  const element = h("div.stack.preview", headline(), caption);
  showHeadline(element, state);
  return element;
}
