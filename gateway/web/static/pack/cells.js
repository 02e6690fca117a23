// Each cell's voltage, as a bar and in figures.

import { extremes, showExtremes } from "../battery.js";
import { cellChart, showCells } from "../charts/cells.js";
import { card, fill, h, showList } from "../dom.js";
import { amount } from "../format.js";

const createTile = () => h("li", h("span.number.note"), h("span.volts"), h("span.marks.note"));

function showTile(tile, number, state) {
  const isLow = state.cell_delta > 0 && number === state.cell_min_number;
  const isHigh = state.cell_delta > 0 && number === state.cell_max_number;
  const isBalancing = state.balancing_cells?.includes(number);
  const marks = [isLow && "lowest", isHigh && "highest", isBalancing && "balancing"];
  tile.classList.toggle("low", isLow);
  tile.classList.toggle("high", isHigh);
  fill(tile, {
    ".number": `Cell ${number}`,
    ".volts": amount(state.cell_voltages[number - 1], 3, "V"),
    ".marks": marks.filter(Boolean).join(", "),
  });
}

export default {
  tab: "Live",
  create() {
    const [caption, chart, tiles] = [extremes(), cellChart(), h("ol.tiles")];
    const element = h("div.values", card("Cells", h("figure.cells", caption, chart), tiles));
    function update({ state }, site) {
      element.hidden = !state?.cell_voltages?.length;
      if (element.hidden) return;
      showExtremes(caption, state, site);
      showCells(chart, state);
      showList(tiles, state.cell_voltages, createTile, (tile, _, i) => showTile(tile, i + 1, state));
    }
    return { element, update };
  },
};
