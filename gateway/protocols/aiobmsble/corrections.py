"""Where a model's sample does not mean what the library's field names say."""

from collections.abc import Callable, Mapping
from typing import Any

from gateway.errors import FrameError

Sample = Mapping[str, Any]
_Values = dict[str, Any]

_FIRST_32S_FIRMWARE = 11
# A misread JK is out by far more than this share of its voltage, and a sound one by far less.
_MAX_JK_SUM_ERROR = 0.25
_UNUSED_SLOT_VOLTS = 0.01
_PRO_CURRENT_WRAPS_AT = 65.536
_EG4_USUAL_PROBES = 2


def corrected(model: str, sample: Sample) -> Sample:
    """The sample as its names promise. Raises `FrameError` if the library has misread it."""
    values = dict(sample)
    if correct := _CORRECTIONS.get(model):
        correct(values)
    if "runtime" in values and values.get("current", 0) > 0:
        values["runtime"] = None  # a battery that is charging has no time to empty
    return values


def _allpowers(values: _Values) -> None:
    """A power station, whose two "MOSFETs" are its outlets."""
    values["ac_outlet"] = values.pop("chrg_mosfet", None)
    values["dc_outlet"] = values.pop("dischrg_mosfet", None)


def _ant(values: _Values) -> None:
    """It counts discharge as positive. No log shows it charging, so there its status decides."""
    for key in values.keys() & {"current", "power"}:
        values[key] = abs(values[key]) if values.get("battery_charging") else -values[key]


def _ant_leg(values: _Values) -> None:
    values.pop("design_capacity", None)  # may be estimated, with nothing to show it
    if "runtime" in values:
        values["uptime"] = values.pop("runtime")


def _eg4(values: _Values) -> None:
    """There are places for six probes, and those that are not fitted read 0 °C."""
    if probes := values.get("temp_values"):
        board, *cells = probes
        while len(cells) > _EG4_USUAL_PROBES and float(cells[-1]) == 0:
            cells.pop()
        values["temp_values"] = [board, *cells]


def _epoch_pro(values: _Values) -> None:
    """The scale of its total current is not known, so the packs' currents are added up."""
    if values.get("packs"):
        values.pop("current", None)


def _jikong(values: _Values) -> None:
    voltage, total = values.get("voltage", 0), sum(values.get("cell_voltages", []))
    if not total or abs(voltage - total) > _MAX_JK_SUM_ERROR * total:
        raise FrameError(
            "aiobmsble misreads this JK, whose cells do not add up to its voltage; "
            'use protocol = "jk-ble", and remove model'
        )
    if values.get("firmware_major", _FIRST_32S_FIRMWARE) < _FIRST_32S_FIRMWARE:
        for key in "battery_health", "heater", "heater_current":  # its layout has none of these
            values.pop(key, None)
    elif values.get("heater") is False:  # some firmware then reports about 7 A
        values["heater_current"] = 0.0


def _lipower(values: _Values) -> None:
    """Its current is negative whichever way it flows."""
    values.pop("current", None)


def _lithionics(values: _Values) -> None:
    """Its fixed-length format gives the size and the direction apart."""
    if "battery_charging" in values and "current" in values:
        values["current"] = abs(values["current"]) * (1 if values["battery_charging"] else -1)


def _myvolta(values: _Values) -> None:
    """The slot after its last cell reads 1 mV."""
    cells = values["cell_voltages"] = list(values.get("cell_voltages", []))
    while cells and cells[-1] < _UNUSED_SLOT_VOLTS:
        cells.pop()


def _pro(values: _Values) -> None:
    """A 600 A shunt, of whose current only 16 bits are read. Its power tells what they lack."""
    voltage, current = values.get("voltage"), values.get("current")
    if voltage and current and values.get("power"):
        lacking = abs(values["power"]) / voltage - abs(current)
        wraps = max(0, round(lacking / _PRO_CURRENT_WRAPS_AT))
        values["current"] += wraps * _PRO_CURRENT_WRAPS_AT * (1 if current > 0 else -1)


def _pylontech(values: _Values) -> None:
    """Both lists hold the two extremes, not cells or probes."""
    values["cell_extremes"] = values.pop("cell_voltages", [])
    values["temperature_extremes"] = values.pop("temp_values", [])


def _seplos(values: _Values) -> None:
    if "balancer" in values:
        values["current_limiter"] = values.pop("balancer")


_CORRECTIONS: Mapping[str, Callable[[_Values], None]] = {
    "allpowers": _allpowers,
    "ant": _ant,
    "ant_leg": _ant_leg,
    "eg4": _eg4,
    "epoch_pro": _epoch_pro,
    "jikong": _jikong,
    "lipower": _lipower,
    "lithionics": _lithionics,
    "myvolta": _myvolta,
    "pro": _pro,
    "pylontech": _pylontech,
    "seplos": _seplos,
}
