"""Limits on temperatures, and the heater and the fan."""

from gateway.model.catalogue.entry import Entry, Hazard, Range
from gateway.model.catalogue.thresholds import upper_limit, window
from gateway.model.info import Chemistry

_USUAL = Range(-45, 100)
_FROZEN = Hazard(below=0, except_for=Chemistry.LTO)
_TOO_HOT = Hazard(above=65)


def _limit(name: str, help_text: str, hazard: Hazard | None = None) -> Entry:
    return Entry(f"{name}_protection", help_text, "°C", _USUAL, hazard=hazard)


ENTRIES = (
    *window(
        _limit("charge_undertemperature", "Charging stops when the cells are colder.", _FROZEN),
        _limit("charge_overtemperature", "Charging stops when the cells are hotter.", _TOO_HOT),
    ),
    *window(
        _limit("discharge_undertemperature", "Discharge stops when the cells are colder."),
        _limit("discharge_overtemperature", "Discharge stops when the cells are hotter.", _TOO_HOT),
    ),
    *window(
        Entry(
            "cell_undertemperature_protection",
            "The BMS trips when the cells are colder.",
            "°C",
            Range(-100, 100),
            hazard=_FROZEN,
        ),
        _limit("cell_overtemperature", "The BMS trips when the cells are hotter.", _TOO_HOT),
    ),
    *window(
        _limit("ambient_undertemperature", "The BMS trips when the air around it is colder."),
        _limit("ambient_overtemperature", "The BMS trips when the air around it is hotter."),
    ),
    *upper_limit(_limit("box_overtemperature", "The BMS trips when its enclosure is hotter.")),
    *upper_limit(
        Entry("mosfet_overtemperature_protection", "The hottest MOSFETs.", "°C", Range(0, 130))
    ),
    _limit("temperature_imbalance", "The widest spread between the cells' probes."),
    Entry("heater_start_temperature", "The heater starts below this.", "°C", _USUAL),
    Entry(
        "heater_stop_temperature",
        "The heater stops above this.",
        "°C",
        _USUAL,
        above=("heater_start_temperature",),
    ),
    Entry("cold_heating_enabled", "Whether the BMS heats cold cells."),
    Entry("fan_start_temperature", "The fan starts above this.", "°C", _USUAL),
)
