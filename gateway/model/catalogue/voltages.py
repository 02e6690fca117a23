"""Limits on the voltage of a cell, of the pack and of the terminals."""

from dataclasses import replace

from gateway.model.catalogue.entry import Access, ChemistryRange, Entry, Range
from gateway.model.catalogue.thresholds import protection_switch, upper_limit, window


def _cell(name: str, help_text: str) -> Entry:
    return Entry(name, help_text, "V", ChemistryRange.CELL)


def _pack(name: str, help_text: str) -> Entry:
    return Entry(name, help_text, "V", ChemistryRange.PACK)


def _gps(name: str, help_text: str) -> Entry:
    return Entry(name, help_text, "V", Range(1, 4.5), access=Access.MAINTENANCE)


ENTRIES = (
    *window(
        replace(
            _cell("cell_undervoltage_protection", "Discharge stops when a cell falls below this."),
            cuts_off_below=lambda reading: reading.cell_min,
        ),
        _cell("cell_overvoltage_protection", "Charging stops when a cell rises above this."),
    ),
    *window(
        replace(
            _pack("pack_undervoltage_protection", "Discharge stops when the pack is below this."),
            cuts_off_below=lambda reading: reading.voltage,
        ),
        _pack("pack_overvoltage_protection", "Charging stops when the pack rises above this."),
    ),
    *upper_limit(_pack("port_overvoltage_protection", "The most that a charger may apply.")),
    *upper_limit(
        Entry("cell_imbalance_protection", "The widest spread between cells.", "V", Range(0, 5))
    ),
    replace(
        _cell("shutdown_voltage", "The BMS turns itself off when a cell falls below this."),
        cuts_off_below=lambda reading: reading.cell_min,
    ),
    Entry(
        "cell_too_low_to_charge_voltage",
        "A cell below this counts as damaged, and is not charged.",
        "V",
        Range(1, 4.5),
        at_most=("cell_undervoltage_protection",),
    ),
    protection_switch("cell_too_low_to_charge_protection_enabled", "Whether such a cell trips."),
    protection_switch("reverse_polarity_protection_enabled", "Whether a reversed charger trips."),
    _gps("gps_restore_voltage", "The GPS port is powered again above this cell voltage."),
    replace(
        _gps("gps_cutoff_voltage", "The GPS port loses its power below this cell voltage."),
        below=("gps_restore_voltage",),
    ),
)
