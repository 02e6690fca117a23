"""The entities that only a pack on Bluetooth has."""

from gateway.model.battery import Battery
from gateway.model.command import RELEASE
from gateway.model.quantities import Pace
from gateway.outputs.homeassistant.controls import template
from gateway.outputs.homeassistant.discovery import Components, Naming
from gateway.outputs.homeassistant.sensors import DIAGNOSTIC

RELEASE_SECONDS = 600
SIGNAL = "signal_strength"


def signal_value(battery: Battery) -> dict[str, int]:
    """To go with the detail values."""
    dbm = battery.health.signal_strength
    return {} if dbm is None else {SIGNAL: dbm}


def signal_sensor(naming: Naming, battery: Battery, expire_after: int) -> Components:
    if not signal_value(battery):
        return {}
    sensor = {
        "platform": "sensor",
        "name": "Signal strength",
        "device_class": SIGNAL,
        "unit_of_measurement": "dBm",
        "state_class": "measurement",
        "state_topic": f"{naming.topic(battery.id)}/ha/{Pace.DETAIL}",
        "value_template": template(SIGNAL),
        "expire_after": expire_after,
    }
    return {SIGNAL: DIAGNOSTIC | sensor}


def release_buttons(naming: Naming, battery: Battery) -> Components:
    """They depend on the gateway alone, since a released pack is offline."""
    if not battery.is_bluetooth:
        return {}
    button = {
        "platform": "button",
        "command_topic": f"{naming.topic(battery.id)}/set/{RELEASE}",
        "availability": [{"topic": f"{naming.root}/status"}],
    }
    return {
        RELEASE: button
        | {
            "name": "Release to phone app",
            "icon": "mdi:bluetooth-off",
            "payload_press": str(RELEASE_SECONDS),
        },
        "reconnect": button
        | {"name": "Reconnect", "icon": "mdi:bluetooth-connect", "payload_press": "0"},
    }
