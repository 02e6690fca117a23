"""A pack at a glance, in a terminal."""

from collections.abc import Iterator

from rich.columns import Columns
from rich.console import Group, RenderableType
from rich.text import Text

from gateway.cli.support.cell_facts import cell_facts
from gateway.errors import printable
from gateway.model import DeviceInfo, Reading
from gateway.model.battery import Battery

_BAR = 16
# A narrower scale would make a well-balanced pack look alarming.
MIN_SPAN = 0.05


def glance(battery: Battery, reading: Reading, trouble: str | None = None) -> RenderableType:
    info = battery.info or DeviceInfo()
    about = [battery.protocol, info.model, info.firmware, battery.link]
    name = printable(battery.name)
    title = Text.assemble((name, "bold"), ("  " + ", ".join(filter(None, about)), "dim"))
    stale = [Text(f"STALE: {trouble}", "bold red")] if trouble else []
    cells = Columns(_cells(reading), padding=(0, 3))
    learnt: list[RenderableType] = ["", cell_facts(battery.cells)] if battery.cells else []
    return Group(title, *stale, "", *_facts(reading), "", cells, *learnt)


def _facts(reading: Reading) -> Iterator[Text]:
    def amount(value: float | None, unit: str, form: str = "g") -> str | None:
        return None if value is None else f"{value:{form}} {unit}"

    def switch(name: str, is_on: bool | None) -> str | None:
        return None if is_on is None else f"{name} {'on' if is_on else 'OFF'}"

    capacity = amount(reading.full_capacity or reading.rated_capacity, "Ah")
    left = amount(reading.remaining_capacity, f"of {capacity}" if capacity else "Ah")
    cycles, health = amount(reading.cycles, "cycles"), amount(reading.soh, "% health")
    flow = amount(reading.current, "A", "+g"), amount(reading.power, "W", "+.0f")
    probes = " ".join("-" if t is None else f"{t:g}" for t in reading.temperatures or ())
    others = (
        amount(reading.mosfet_temperature, "°C MOSFET"),
        amount(reading.ambient_temperature, "°C ambient"),
    )
    lines = {
        "Charge": [amount(reading.soc, "%"), left or capacity, cycles, health],
        "Power": [amount(reading.voltage, "V"), *flow, reading.status],
        "Temperature": [probes and f"{probes} °C", *others],
        "Switches": [
            switch("charge", reading.charge_enabled),
            switch("discharge", reading.discharge_enabled),
        ],
        "Cells": [
            amount(reading.cell_delta, "V apart", ".3f"),
            "balancing" if reading.balancing else None,
        ],
    }
    for label, parts in lines.items():
        if any(parts):
            yield Text.assemble((f"{label:<13}", "dim"), ", ".join(filter(None, parts)))
    for label, names, style in (
        ("Alarms", reading.alarms, "red"),
        ("Warnings", reading.warnings, "yellow"),
    ):
        if names is not None:
            yield Text.assemble(
                (f"{label:<13}", "dim"), (", ".join(names), style) if names else "none"
            )


def _cells(reading: Reading) -> Iterator[Text]:
    lowest, highest = reading.cell_min or 0, reading.cell_max or 0
    span = max(MIN_SPAN, 1.2 * (highest - lowest))
    marks = dict.fromkeys(reading.balancing_cells or (), ("balancing", "magenta"))
    if lowest < highest:
        marks[reading.cell_min_number or 0] = "lowest", "cyan"
        marks[reading.cell_max_number or 0] = "highest", "yellow"
    for number, volts in enumerate(reading.cell_voltages or (), 1):
        if volts is None:
            yield Text.assemble(f"{number:>3} {'-':>5} ", ("no true voltage", "red"))
            continue
        length = round(_BAR * (1 - (highest - volts) / span))
        mark, style = marks.get(number, ("", "green"))
        bar = ("█" * length, style), ("·" * (_BAR - length), "dim")
        yield Text.assemble(f"{number:>3} {volts:.3f} ", *bar, (f" {mark:<9}", style))
