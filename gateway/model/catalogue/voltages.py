"""Limits on the voltage of a cell, of the pack and of the terminals."""

from functools import partial

from gateway.model.catalogue.entry import Access, ChemistryRange, Entry, Hazard, Range
from gateway.model.catalogue.thresholds import protection_switch, upper_limit, window

_cell = partial(Entry, unit="V", within=ChemistryRange.CELL)
_pack = partial(Entry, unit="V", within=ChemistryRange.PACK)
_gps = partial(Entry, unit="V", within=Range(1, 4.5), access=Access.MAINTENANCE)

ENTRIES = (
    *window(
        _cell(
            "cell_undervoltage_protection",
            "Discharge stops when a cell falls below this.",
            cuts_off_below=lambda reading: reading.cell_min,
        ),
        _cell(
            "cell_overvoltage_protection",
            "Charging stops when a cell rises above this.",
            cuts_off_above=lambda reading: reading.cell_max,
        ),
    ),
    *window(
        _pack(
            "pack_undervoltage_protection",
            "Discharge stops when the pack falls below this.",
            cuts_off_below=lambda reading: reading.voltage,
        ),
        _pack(
            "pack_overvoltage_protection",
            "Charging stops when the pack rises above this.",
            cuts_off_above=lambda reading: reading.voltage,
        ),
    ),
    *upper_limit(
        _pack(
            "port_overvoltage_protection",
            "Charging stops when the charger applies more than this.",
            floored_by="pack_overvoltage_protection",
            cuts_off_above=lambda reading: reading.voltage,
        )
    ),
    *upper_limit(
        Entry(
            "cell_imbalance_protection",
            "The BMS trips when the cells differ by more than this.",
            "V",
            Range(0.01, 1),
            cuts_off_above=lambda reading: reading.cell_delta,
        )
    ),
    _cell(
        "shutdown_voltage",
        "The BMS turns itself off when a cell falls below this.",
        at_most=("cell_undervoltage_protection",),
        cuts_off_below=lambda reading: reading.cell_min,
    ),
    Entry(
        "cell_too_low_to_charge_voltage",
        "A cell below this counts as damaged, and is not charged.",
        "V",
        Range(1, 4.5),
        at_most=("cell_undervoltage_protection",),
        cuts_off_below=lambda reading: reading.cell_min,
    ),
    Entry(
        "cell_too_low_to_charge_protection_enabled",
        "Whether a damaged cell stops charging.",
        hazard=Hazard(position=False),
        enables="cell_too_low_to_charge_voltage",
    ),
    protection_switch("reverse_polarity_protection_enabled", "Whether a reversed charger trips."),
    _pack(
        "charge_voltage_limit",
        "The inverter is told to charge up to this.",
        capped_by="pack_overvoltage_protection",
    ),
    _cell("float_lock_voltage", "Float charging is locked above this."),
    _cell("float_release_voltage", "Float charging is released below this."),
    Entry("undervoltage_recovery_enabled", "Whether a pack recovers from undervoltage by itself."),
    _gps("gps_restore_voltage", "The GPS port is powered again above this cell voltage."),
    _gps(
        "gps_cutoff_voltage",
        "The GPS port loses its power below this cell voltage.",
        below=("gps_restore_voltage",),
    ),
    _cell(
        "cell_charge_voltage",
        "What the inverter is told to charge each cell to.",
        at_most=("cell_overvoltage_protection",),
    ),
    _cell(
        "cell_float_voltage",
        "What the inverter is told to hold each cell of a full pack at.",
        at_most=("cell_charge_voltage",),
    ),
    _cell(
        "soc_full_voltage",
        "The state of charge becomes 100 % when a cell reaches this.",
        capped_by="cell_overvoltage_protection",
    ),
    _cell(
        "soc_empty_voltage",
        "The state of charge becomes 0 % when a cell falls to this.",
        at_most=("soc_full_voltage",),
        floored_by="cell_undervoltage_protection",
    ),
    _cell(
        "sleep_voltage",
        "An idle BMS may sleep when a cell is below this.",
        cuts_off_below=lambda reading: reading.cell_min,
    ),
    Entry("float_charging_enabled", "Whether the inverter is told the float voltage when full."),
)
