"""Figures, their targets, and the Markdown table of both."""

import math
from dataclasses import dataclass

HEAD = "| Measure | Figure | Target | Result |\n|---|---|---|---|"
_RESULTS = {True: "met", False: "**missed**", None: ""}


@dataclass(frozen=True)
class Row:
    measure: str
    figure: str
    target: str = ""
    met: bool | None = None

    def __str__(self):
        return f"| {self.measure} | {self.figure} | {self.target} | {_RESULTS[self.met]} |"


def amount(value, unit=""):
    if math.isinf(value):
        return "never"
    return f"{value:,.0f} {unit}".strip() if abs(value) >= 1000 else f"{value:.3g} {unit}".strip()


def report(measure, value, unit="", detail=""):
    return Row(measure, _figure(value, unit, detail))


def at_most(measure, value, limit, unit="", detail=""):
    target = f"at most {amount(limit, unit)}" if limit else "0"
    return Row(measure, _figure(value, unit, detail), target, value <= limit)


def under(measure, value, limit, unit="", detail=""):
    return Row(measure, _figure(value, unit, detail), f"under {amount(limit, unit)}", value < limit)


def at_least(measure, value, limit, unit="", detail=""):
    target = f"at least {amount(limit, unit)}"
    return Row(measure, _figure(value, unit, detail), target, value >= limit)


def _figure(value, unit, detail):
    return amount(value, unit) + (f" ({detail})" if detail else "")
