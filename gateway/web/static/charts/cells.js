// A bar for each cell.

import { fill, h, showList } from "../dom.js";
import { amount, count } from "../format.js";

// In mV. A narrower scale would make noise look like imbalance.
const LEAST_SCALE = 30;
const SCALE_STEP = 10;

const createBar = () => h("rect");

export const cellChart = () =>
  h(
    "div.chart",
    h("div.axis", h("span.top"), h("span.bottom")),
    h("svg", { role: "img", "aria-label": "Cell voltages", preserveAspectRatio: "none" }),
    h("div.spread.ticks", h("span", "1"), h("span.readout"), h("span.last")),
  );

function scaleFor(millivolts) {
  const [low, high] = [Math.min(...millivolts), Math.max(...millivolts)];
  const foot = Math.max(3, (high - low) / 5); // keeps the lowest bar visible
  const top = Math.ceil(high / SCALE_STEP) * SCALE_STEP;
  const bottom = Math.floor((low - foot) / SCALE_STEP) * SCALE_STEP;
  return [Math.min(bottom, top - LEAST_SCALE), top];
}

export function showCells(chart, state) {
  const cells = state.cell_voltages ?? [];
  chart.hidden = cells.every((volts) => volts == null);
  if (chart.hidden) return;

  const millivolts = cells.map((volts) => (volts == null ? null : Math.round(volts * 1000)));
  const [bottom, top] = scaleFor(millivolts.filter((level) => level != null));
  const svg = chart.querySelector("svg");
  const gap = cells.length > 64 ? 0 : 0.2;
  svg.setAttribute("viewBox", `0 0 ${cells.length} ${top - bottom}`);
  svg.classList.toggle("dense", !gap);
  showList(svg, millivolts, createBar, (bar, known, index) => {
    const level = known ?? bottom; // an unknown cell leaves a gap
    const box = { x: index + gap / 2, y: top - level, width: 1 - gap, height: level - bottom };
    for (const [name, value] of Object.entries(box)) bar.setAttribute(name, value);
    bar.classList.toggle("low", state.cell_delta > 0 && index + 1 === state.cell_min_number);
    bar.classList.toggle("high", state.cell_delta > 0 && index + 1 === state.cell_max_number);
  });
  fill(chart, {
    ".top": amount(top / 1000, 2, "V"),
    ".bottom": amount(bottom / 1000, 2, "V"),
    ".last": String(cells.length),
  });

  const showReadout = () => {
    const index = Math.floor(chart.dataset.pointer * cells.length);
    const pointed = `Cell ${index + 1}: ${amount(cells[index], 3, "V")}`;
    fill(chart, { ".readout": index in cells ? pointed : count(cells.length, "cell") });
  };
  svg.onpointerdown = svg.onpointermove = (event) => {
    const { left, width } = svg.getBoundingClientRect();
    chart.dataset.pointer = (event.clientX - left) / width;
    showReadout();
  };
  svg.onpointerleave = (event) => {
    if (event.pointerType === "mouse") delete chart.dataset.pointer; // a tap's readout stays
    showReadout();
  };
  showReadout();
}
