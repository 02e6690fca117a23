"""Limits on temperatures, and the heater and the fan."""

from functools import partial

from gateway.model.catalogue.entry import Entry, Hazard, Range
from gateway.model.catalogue.thresholds import protection_switch, upper_limit, window
from gateway.model.info import Chemistry
from gateway.model.reading import Reading


def _probes(reading: Reading) -> list[float]:
    return [celsius for celsius in reading.temperatures or () if celsius is not None]


def _coldest(reading: Reading) -> float | None:
    return min(_probes(reading), default=None)


def _hottest(reading: Reading) -> float | None:
    return max(_probes(reading), default=None)


def _spread(reading: Reading) -> float | None:
    return max(probes) - min(probes) if (probes := _probes(reading)) else None


_FROZEN = Hazard(below=0, except_for=Chemistry.LTO)
_CELLS_TOO_HOT = (
    "charge_overtemperature_protection",
    "discharge_overtemperature_protection",
    "cell_overtemperature_protection",
)
_cold = partial(Entry, unit="°C", within=Range(-45, 30), cuts_off_below=_coldest)
_cold_cells = partial(_cold, shared_switch="cell_undertemperature_protection_enabled")
_hot = partial(Entry, unit="°C", cuts_off_above=_hottest)
_hot_cells = partial(
    _hot,
    within=Range(0, 80),
    hazard=Hazard(above=65),
    shared_switch="cell_overtemperature_protection_enabled",
)
_AMBIENT_SWITCH = "ambient_temperature_protection_enabled"
_heater = partial(Entry, unit="°C", within=Range(-40, 45), at_most=_CELLS_TOO_HOT)

ENTRIES = (
    *window(
        _cold_cells(
            "charge_undertemperature_protection", "Charging stops below this.", hazard=_FROZEN
        ),
        _hot_cells("charge_overtemperature_protection", "Charging stops above this."),
    ),
    *window(
        _cold_cells("discharge_undertemperature_protection", "Discharge stops below this."),
        _hot_cells("discharge_overtemperature_protection", "Discharge stops above this."),
    ),
    *window(
        _cold("cell_undertemperature_protection", "The BMS trips below this.", hazard=_FROZEN),
        _hot_cells("cell_overtemperature_protection", "The BMS trips above this."),
    ),
    *window(
        _cold(
            "ambient_undertemperature_protection",
            "The BMS trips when the air around it is colder.",
            cuts_off_below=lambda reading: reading.ambient_temperature,
            shared_switch=_AMBIENT_SWITCH,
        ),
        _hot(
            "ambient_overtemperature_protection",
            "The BMS trips when the air around it is hotter.",
            within=Range(0, 85),
            cuts_off_above=lambda reading: reading.ambient_temperature,
            shared_switch=_AMBIENT_SWITCH,
        ),
    ),
    _hot(
        "box_overtemperature_protection",
        "The BMS trips when its enclosure is hotter.",
        within=Range(0, 100),
    ),
    Entry(
        "box_overtemperature_release",
        "The box overtemperature protection ends below this.",
        "°C",
        Range(0, 100),
        at_most=("box_overtemperature_protection",),  # a JK comes with both at 100 °C
    ),
    *upper_limit(
        _hot(
            "mosfet_overtemperature_protection",
            "The BMS trips when its MOSFETs are hotter.",
            within=Range(0, 120),
            cuts_off_above=lambda reading: reading.mosfet_temperature,
        )
    ),
    _hot(
        "temperature_imbalance_protection",
        "The BMS trips when its probes differ by more than this.",
        within=Range(1, 30),
        cuts_off_above=_spread,
    ),
    _heater("heater_start_temperature", "The heater starts below this."),
    _heater(
        "heater_stop_temperature",
        "The heater stops above this.",
        above=("heater_start_temperature",),
    ),
    protection_switch(_AMBIENT_SWITCH, "Whether hot or cold air around the BMS trips."),
    Entry("cold_heating_enabled", "Whether the BMS heats cold cells."),
    Entry("cooling_enabled", "Whether the BMS cools hot cells."),
    Entry(
        "fan_start_temperature",
        "The fan starts above this.",
        "°C",
        Range(0, 80),
        capped_by="cell_overtemperature_protection",
    ),
    Entry(
        "temperature_sensors_disabled",
        "Ignores the probes, and so defeats the temperature protections.",
        hazard=Hazard(position=True),
    ),
)
