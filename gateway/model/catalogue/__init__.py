"""The catalogue of settings: one entry for each name, shared by all families.

An entry says what a setting means and which values are safe; `runtime/commands/limits.py` applies
that. A family's `Setting` binds an entry to an address and a scale, and cannot exist without one.
To add a name, add an `Entry` to the file of its group.
"""

from dataclasses import replace

from gateway.model.catalogue import (
    balancing,
    board,
    capacity,
    currents,
    switches,
    temperatures,
    timers,
    voltages,
)
from gateway.model.catalogue.entry import Entry

GROUPS: dict[str, tuple[Entry, ...]] = {
    "Switches and actions": switches.ENTRIES,
    "Voltages": voltages.ENTRIES,
    "Currents": currents.ENTRIES,
    "Temperatures": temperatures.ENTRIES,
    "Balancing": balancing.ENTRIES,
    "Capacity": capacity.ENTRIES,
    "Timers": timers.ENTRIES,
    "Board": board.ENTRIES,
}
CATALOGUE = {
    entry.name: replace(entry, group=group)
    for group, entries in GROUPS.items()
    for entry in entries
}
