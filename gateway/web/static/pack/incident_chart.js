// The cells and the current of one incident, on one axis of time.

import { line, unbrokenRuns } from "../charts/trend.js";
import { h } from "../dom.js";
import { amount } from "../format.js";

const VOLTS_STEP = 0.05;
const AMPERES_STEP = 10;
// A line is broken where readings are this many times further apart than usual.
const GAP_FACTOR = 4;

export function incidentCharts({ time, cell, readings }) {
  const seconds = readings.time.map((each) => (Date.parse(each) - Date.parse(time)) / 1000);
  const cellCount = Math.max(...readings.cell_voltages.map((cells) => cells?.length ?? 0));
  const cells = Array.from({ length: cellCount }, (_, index) => ({
    kind: index + 1 === cell ? "runaway" : "other-cell",
    values: readings.cell_voltages.map((each) => each?.[index] ?? null),
  }));
  cells.sort((a, b) => (a.kind === "runaway") - (b.kind === "runaway")); // drawn last, so on top
  const cellKeys = [
    cell && h("span.key.runaway", `Cell ${cell}`),
    h("span.key.other-cell", cell ? "The other cells" : "Cells"),
  ];
  const current = { kind: "watts", values: readings.current };
  return [
    chart("Cell voltages", cellKeys, seconds, cells, { step: VOLTS_STEP, digits: 2, unit: "V" }),
    chart("Current", h("span.key.watts", "Current; charging is positive"), seconds, [current], {
      step: AMPERES_STEP,
      digits: 0,
      unit: "A",
      hasZero: true,
    }),
  ];
}

/** Null if none of the `series` has a value. */
function chart(label, keys, seconds, series, { step, digits, unit, hasZero }) {
  const known = series.flatMap(({ values }) => values).filter((value) => value != null);
  if (!known.length) return null;
  if (hasZero) known.push(0);
  const bottom = Math.floor(known.reduce((a, b) => Math.min(a, b)) / step) * step;
  const highest = Math.ceil(known.reduce((a, b) => Math.max(a, b)) / step) * step;
  const top = Math.max(highest, bottom + step);
  const [first, last] = [Math.min(seconds[0], -1), Math.max(seconds.at(-1), 1)];
  const x = (second) => (100 * (second - first)) / (last - first);
  const y = (value) => (value == null ? null : (100 * (top - value)) / (top - bottom));
  const isAfterGap = gapsIn(seconds);

  function path({ kind, values }) {
    const points = values.flatMap((value, index) => {
      const point = [x(seconds[index]), y(value)];
      return isAfterGap[index] ? [[0, null], point] : [point];
    });
    return h(`path.${kind}`, { d: unbrokenRuns(points).map(line).join("") });
  }

  const drawing = { role: "img", "aria-label": label, viewBox: "0 0 100 100", preserveAspectRatio: "none" };
  const zero = hasZero && h("path.zero", { d: `M0,${y(0)}H100` });
  const axis = [top, (top + bottom) / 2, bottom].map((value) => h("span", amount(value, digits, unit)));
  return h(
    "figure.incident",
    h("figcaption.actions", keys, h("span.key.alarm-time", "The alarm")),
    h(
      "div.chart",
      h("div.axis", axis),
      h("svg", drawing, zero, h("path.alarm-time", { d: `M${x(0)},0V100` }), series.map(path)),
      h("div.spread.ticks", h("span", `${amount(-first, 0, "s")} before`), h("span", `${amount(last, 0, "s")} after`)),
    ),
  );
}

/** For each reading, whether the pack was silent before it. */
function gapsIn(seconds) {
  const intervals = seconds.map((second, index) => second - (seconds[index - 1] ?? second));
  const usual = [...intervals].sort((a, b) => a - b)[Math.floor(intervals.length / 2)];
  return intervals.map((interval) => interval > GAP_FACTOR * usual);
}
