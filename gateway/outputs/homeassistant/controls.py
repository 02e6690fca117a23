"""Home Assistant's switches, numbers, selects and buttons for a pack's settings."""

from collections.abc import Iterator, Mapping
from typing import Any

from gateway.model import Access, Setting, Value
from gateway.model.quantities import Pace
from gateway.model.setting import Proof
from gateway.model.values import Choice, Clock, Number, Switch, Text
from gateway.outputs.homeassistant.sensors import RARELY_WANTED, Options

PREFIX = "set_"
_OFTEN_WANTED = {
    "cell_overvoltage_protection",
    "cell_overvoltage_release",
    "cell_undervoltage_protection",
    "cell_undervoltage_release",
    "balancing_start_voltage",
    "rated_capacity",
    "full_capacity",
    "can_protocol",
    "rs485_protocol",
    "clock",
}
_SWITCH = {"platform": "switch", "state_on": "True", "state_off": "False"}


def template(key: str) -> str:
    return f"{{{{ value_json.get('{key}') }}}}"


def controls(
    setting: Setting, topic: str, settings: Mapping[str, Value], flags: Mapping[str, Any]
) -> Iterator[tuple[str, Options]]:
    """The entities for one setting, by key.

    Each shows only what the BMS reports, so a refused write leaves it unchanged.
    """
    key, name = PREFIX + setting.name, setting.entry.label
    common: Options = {"name": name, "command_topic": f"{topic}/set/{setting.name}"}
    if setting.access is Access.SETTINGS:
        common |= {"entity_category": "config"} | (
            {} if setting.name in _OFTEN_WANTED else RARELY_WANTED
        )
    if setting.proof is Proof.ACTIVITY:  # its position cannot be read, so a switch would lie
        for position in "on", "off":
            press = {"name": f"{name} {position}", "payload_press": position.upper()}
            yield f"{key}_{position}", common | {"platform": "button"} | press
    elif setting.proof is Proof.CONDUCTION and (flag := f"{setting.name}_enabled") in flags:
        state = {"state_topic": f"{topic}/ha/{Pace.FLAGS}", "value_template": template(flag)}
        yield key, common | _SWITCH | state
    elif isinstance(setting.kind, Clock) and setting.name in settings:
        yield key, common | {"platform": "button", "name": "Set clock", "payload_press": Clock.NOW}
    elif setting.name in settings and (options := _editor(setting, settings[setting.name])):
        state = {"state_topic": f"{topic}/settings", "value_template": template(setting.name)}
        yield key, common | options | state


def _editor(setting: Setting, value: Value) -> Options | None:
    match setting.kind:
        case Switch():
            return _SWITCH
        case Choice(names=names):
            return {"platform": "select", "options": list(dict.fromkeys([*names.values(), value]))}
        case Text():
            return {"platform": "text"}
        case Number(unit=unit) as number:
            # Home Assistant drops a reported value outside this range. Writes are checked later.
            low, high = number.storable
            box = {
                "platform": "number",
                "mode": "box",
                "min": low,
                "max": high,
                "step": number.step,
            }
            return box | ({"unit_of_measurement": unit} if unit else {})
    return None
