"""Home Assistant's entities for the watch on a pack's cells.

Their states go with the pack's details, so that they expire as those do if the gateway dies.
"""

from collections.abc import Container

from gateway.model.cells import CellReport
from gateway.model.quantities import Pace
from gateway.outputs.homeassistant.controls import template
from gateway.outputs.homeassistant.discovery import Components
from gateway.outputs.homeassistant.sensors import BINARY, DIAGNOSTIC, Options, capped

SENSOR, FLAG = "cell_resistance", "cell_resistance_risen"


def cell_values(report: CellReport | None) -> dict[str, str | bool]:
    """Without a verdict the flag has no value, since off would read as healthy."""
    if not report:
        return {}
    values: dict[str, str | bool] = {SENSOR: capped(report.summary)}
    if report.risen is not None:
        values[FLAG] = bool(report.risen)
    return values


def cell_components(
    topic: str, report: CellReport, declared: Container[str], expire_after: int
) -> Components:
    """The flag comes with the first verdict, and then stays."""

    def entity(key: str, name: str) -> Options:
        return DIAGNOSTIC | {
            "name": name,
            "state_topic": f"{topic}/ha/{Pace.DETAIL}",
            "value_template": template(key),
            "expire_after": expire_after,
        }

    sensor = {"platform": "sensor", "icon": "mdi:omega", "json_attributes_topic": f"{topic}/cells"}
    components = {SENSOR: entity(SENSOR, "Cell resistance") | sensor}
    if report.risen is not None or FLAG in declared:
        flag = BINARY | {"device_class": "problem"}
        components[FLAG] = entity(FLAG, "Cell resistance risen") | flag
    return components
