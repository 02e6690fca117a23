"""Discovery messages: one for each device, listing its entities."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import orjson

from gateway import __version__
from gateway.model import DeviceInfo
from gateway.model.battery import Battery
from gateway.model.command import ADOPT
from gateway.model.quantities import Pace, Quantity
from gateway.outputs.encoding import encode
from gateway.outputs.homeassistant.controls import template
from gateway.outputs.homeassistant.sensors import DIAGNOSTIC, Options, sensor_options

Components = dict[str, Options]

RESULT = "result"
ORIGIN = {"name": "bms-gateway", "sw_version": __version__}


@dataclass(frozen=True)
class Naming:
    """The ids and topics of our devices in Home Assistant.

    Ids are joined with a double underscore, which no id contains, so no two can collide.
    """

    prefix: str
    root: str
    gateway_id: str
    node: str | None = None
    """A further level in the discovery topics, which Home Assistant passes over."""

    def device_id(self, battery_id: str | None = None) -> str:
        return "__".join(filter(None, ["bms", self.gateway_id, battery_id]))

    def config_topic(self, battery_id: str | None = None, part: int = 0) -> str:
        suffix = f"__{part + 1}" if part else ""
        node = f"{self.node}/" if self.node else ""
        return f"{self.prefix}/device/{node}{self.device_id(battery_id)}{suffix}/config"

    def topic(self, battery_id: str) -> str:
        return f"{self.root}/{battery_id}"


def battery_config(
    naming: Naming, battery: Battery, components: Components, removed: Components
) -> bytes:
    """A battery's discovery message.

    Home Assistant keeps an omitted entity, so a `removed` one is listed with only its platform.
    """
    info, device_id = battery.info or DeviceInfo(), naming.device_id(battery.id)
    device = {
        "identifiers": [device_id],
        "name": battery.name,
        "manufacturer": info.manufacturer,
        "model": info.model,
        "sw_version": info.firmware,
        "hw_version": info.hardware,
        "serial_number": info.serial_number,
        "via_device": naming.device_id(),
    }
    topics = f"{naming.root}/status", f"{naming.topic(battery.id)}/availability"
    listed = {key: {"platform": options["platform"]} for key, options in removed.items()}
    listed |= {key: each | {"unique_id": f"{device_id}__{key}"} for key, each in components.items()}
    return encode(
        {
            "device": {key: value for key, value in device.items() if value},
            "origin": ORIGIN,
            "availability": [{"topic": topic} for topic in topics],
            "availability_mode": "all",
            "components": listed,
        }
    )


def sensor_components(
    topic: str, quantities: Iterable[Quantity], expire_after: Mapping[Pace, int]
) -> Components:
    return {
        quantity.key: {
            "platform": "sensor",
            "name": quantity.label,
            "state_topic": f"{topic}/ha/{quantity.pace}",
            "value_template": template(quantity.key),
            "expire_after": expire_after[quantity.pace or Pace.DETAIL],
            **sensor_options(quantity),
        }
        for quantity in quantities
    }


def named_apart(control: Options, sensor_names: Collection[str]) -> Options:
    """The control, renamed if a sensor has its name, as the balancer's switch and activity do."""
    if control["name"] not in sensor_names:
        return control
    kind = "switch" if control["platform"] == "switch" else "setting"
    return control | {"name": f"{control['name']} {kind}"}


def result_component(topic: str) -> Options:
    return DIAGNOSTIC | {
        "platform": "sensor",
        "name": "Last command",
        "icon": "mdi:message-reply-text",
        "state_topic": f"{topic}/ha/{RESULT}",
        "value_template": template("summary"),
        "json_attributes_topic": f"{topic}/ha/{RESULT}",
    }


def adopt_component(naming: Naming, battery: Battery) -> Options:
    """The button that adopts a pack. It works also while a wrong pack keeps the device offline."""
    button: Options = {
        "platform": "button",
        "name": "Adopt pack",
        "icon": "mdi:battery-check",
        "entity_category": "config",
        "command_topic": f"{naming.topic(battery.id)}/set/{ADOPT}",
        "payload_press": encode({"value": True, "confirm": battery.id}).decode(),
    }
    if not battery.adopted:
        button["availability"] = [{"topic": f"{naming.root}/status"}]
    return button


def components_in(config: bytes) -> Components:
    """The entities of a message that an earlier run left on the broker."""
    try:
        components: Mapping[str, Any] = orjson.loads(config)["components"]
        return {
            key: {option: value for option, value in options.items() if option != "unique_id"}
            for key, options in components.items()
            if "unique_id" in options and "platform" in options
        }
    except (ValueError, LookupError, TypeError, AttributeError):
        return {}
