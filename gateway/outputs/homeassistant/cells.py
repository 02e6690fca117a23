"""Home Assistant's entities for the watch on a pack's cells. They read its `cells` topic."""

from collections.abc import Container

from gateway.model.cells import CellReport
from gateway.outputs.homeassistant.discovery import Components
from gateway.outputs.homeassistant.sensors import BINARY, DIAGNOSTIC, MAX_STATE_LENGTH

SENSOR, FLAG = "cell_resistance", "cell_resistance_risen"

_HAS_RISEN = "{{ None if value_json.get('risen') is none else value_json.risen | count > 0 }}"
_SUMMARY = f"{{{{ value_json.get('summary', '')[:{MAX_STATE_LENGTH}] }}}}"


def cell_components(battery_topic: str, report: CellReport, declared: Container[str]) -> Components:
    """The flag comes with the first verdict, and is unknown after a reset: off reads as healthy."""
    topic = f"{battery_topic}/cells"
    shared = DIAGNOSTIC | {"state_topic": topic}
    sensor = {
        "platform": "sensor",
        "name": "Cell resistance",
        "icon": "mdi:omega",
        "value_template": _SUMMARY,
        "json_attributes_topic": topic,
    }
    flag = {
        "name": "Cell resistance risen",
        "device_class": "problem",
        "value_template": _HAS_RISEN,
    }
    components = {SENSOR: shared | sensor}
    if report.risen is not None or FLAG in declared:
        components[FLAG] = shared | BINARY | flag
    return components
