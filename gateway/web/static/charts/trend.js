// Power and charge over time.

import { fill, h } from "../dom.js";
import { watts } from "../format.js";

// The chart widens as the gateway gathers data.
const SPANS_IN_MINUTES = [2, 5, 10, 30];
const LEAST_WATTS = 10;

export function trendChart() {
  const drawing = {
    role: "img",
    "aria-label": "Recent power and charge",
    viewBox: "0 0 100 100",
    preserveAspectRatio: "none",
  };
  return h(
    "figure.trend",
    h("figcaption.spread", h("span.watts.key", "Power"), h("span.percent.key", "Charge")),
    h(
      "div.chart",
      h("div.axis", h("span.top"), h("span.bottom")),
      h("svg", drawing, h("path.zero"), h("path.area"), h("path.watts"), h("path.percent")),
      h("div.axis.charge", h("span", "100 %"), h("span", "50 %"), h("span", "0 %")),
      h("div.spread.ticks", h("span.since"), h("span", "now")),
    ),
  );
}

/** Splits [x, y] points where y is null. */
export function unbrokenRuns(points) {
  const runs = [[]];
  for (const point of points) {
    if (point[1] == null) runs.push([]);
    else runs.at(-1).push(point);
  }
  return runs.filter((run) => run.length);
}

// The first point is repeated, so that a run of one still leaves a dot.
export const line = (run) => `M${run[0]}L${run.join(" ")}`;

function roundedUp(power) {
  if (power <= 0) return 0;
  const step = Math.max(LEAST_WATTS, 10 ** Math.floor(Math.log10(power)) / 2);
  return Math.ceil(power / step) * step;
}

/** [age in seconds, power, state of charge], oldest first, up to the latest reading. */
function pointsOf(battery, site) {
  const age = site.ageOf(battery);
  const earlier = site.trend(battery.id).filter(([pointAge]) => pointAge > age);
  return [...earlier, [age, battery.state.power, battery.state.soc]];
}

export function showTrend(chart, battery, site) {
  const points = pointsOf(battery, site);
  const [[oldest]] = points;
  const minutes = SPANS_IN_MINUTES.find((span) => oldest <= span * 60) ?? SPANS_IN_MINUTES.at(-1);
  const shown = points.filter(([age]) => age <= minutes * 60);
  const powers = shown.map(([, power]) => power ?? 0);
  const bottom = -roundedUp(-Math.min(0, ...powers));
  const top = roundedUp(Math.max(0, ...powers)) || (bottom ? 0 : LEAST_WATTS);

  const x = (age) => 100 - (100 * age) / (minutes * 60);
  const y = (value, low, high) => (value == null ? null : (100 * (high - value)) / (high - low));
  const zero = y(0, bottom, top);
  const power = unbrokenRuns(shown.map(([age, value]) => [x(age), y(value, bottom, top)]));
  const charge = unbrokenRuns(shown.map(([age, , value]) => [x(age), y(value, 0, 100)]));
  const paths = {
    zero: [`M0,${zero}H100`],
    area: power.map((run) => `${line(run)}V${zero}H${run[0][0]}Z`),
    watts: power.map(line),
    percent: charge.map(line),
  };
  for (const [name, parts] of Object.entries(paths)) {
    chart.querySelector(`path.${name}`).setAttribute("d", parts.join(""));
  }
  fill(chart, { ".top": watts(top), ".bottom": watts(bottom), ".since": `${minutes} min ago` });
}
