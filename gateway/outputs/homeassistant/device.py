"""One battery as a device in Home Assistant."""

import time
from typing import Any

from gateway.config.schema import HomeAssistantConfig
from gateway.model import Reading
from gateway.model.battery import Battery
from gateway.model.command import Result
from gateway.model.quantities import Pace
from gateway.outputs.encoding import encode
from gateway.outputs.homeassistant import controls, discovery, sensors
from gateway.outputs.homeassistant.discovery import RESULT, Components, Naming
from gateway.outputs.mqtt.client import BrokerClient

# A probe at exactly 0 °C, or a board that is starting, drops a value for a while.
_GRACE = 90.0
_WAIT_FOR_SETTINGS = 600.0
_STATUS_EVERY = 3


class DiscoveredDevice:
    """Publishes one battery's discovery message, and its state topics at their intervals."""

    def __init__(
        self, battery: Battery, broker: BrokerClient, naming: Naming, config: HomeAssistantConfig
    ) -> None:
        self._battery = battery
        self._sensors = sensors.sensors_for(battery.own_quantities)
        self._broker = broker
        self._naming = naming
        self._topic = naming.topic(battery.id)
        self._intervals = {Pace.LIVE: config.interval, Pace.DETAIL: config.detail_interval}
        self._due = dict.fromkeys(self._intervals, 0.0)
        self._flags: tuple[object, ...] = ()
        self._shape: tuple[object, ...] = ()
        self._status: tuple[str | None, float] = None, 0
        self._last_seen: dict[str, float] = {}
        self._declared: Components = {}
        self._started_at = time.monotonic()
        if battery.controls:
            self._publish(RESULT, {"summary": "none"})

    def inherit(self, config: bytes) -> None:
        """Take over the entities of an earlier run, so that those that are gone get removed."""
        self._declared = discovery.components_in(config) | self._declared
        if self._battery.reading:
            self.declare()
        else:
            self._broker.retain(self._naming.config_topic(self._battery.id), config)

    def show(self, reading: Reading, *, at_once: bool = False) -> None:
        now = time.monotonic()
        if (flags := self._sensors.flags_of(reading)) != self._flags:
            self._flags = flags
            self._publish(Pace.FLAGS, self._sensors.values(reading, Pace.FLAGS), qos=1)
        # No pace may keep a value alive that the BMS has stopped reporting.
        lacks = reading.soc is None, reading.current is None, reading.energy_in is None
        shape = *lacks, reading.alarms is None, len(reading.cell_voltages or ())
        at_once, self._shape = at_once or shape != self._shape, shape
        if self._is_due(Pace.LIVE, now, at_once):
            live = self._sensors.values(reading, Pace.LIVE)
            self._publish(Pace.LIVE, live | {"status": self._calm_status(reading, now, at_once)})
        if self._is_due(Pace.DETAIL, now, at_once):
            self._publish(Pace.DETAIL, self._sensors.values(reading, Pace.DETAIL))
            if self._note_keys(reading, now):
                self.declare()

    def show_result(self, result: Result) -> None:
        if self._battery.controls:
            summary = f"{result.command} {result.status}"
            if result.error:
                summary += f": {result.error}"
            shown = {"summary": sensors.capped(summary), "error": result.error}
            details = {key: result.as_payload()[key] for key in ("time", "command", "status")}
            # What a sender wrote may be no valid text.
            texts = {
                k: v and v.encode(errors="replace").decode() for k, v in (shown | details).items()
            }
            self._publish(RESULT, texts, qos=1)

    def declare(self) -> None:
        battery, reading = self._battery, self._battery.reading
        if not reading:
            return
        quantities = map(self._sensors.quantity, self._last_seen)
        components = discovery.sensor_components(self._topic, quantities)
        flags = self._sensors.values(reading, Pace.FLAGS)
        for setting in battery.controls:
            components |= dict(
                controls.controls(setting, self._topic, battery.settings or {}, flags)
            )
        if battery.controls:
            components[RESULT] = discovery.result_component(self._topic)
        absent = {key: each for key, each in self._declared.items() if key not in components}
        components |= {key: each for key, each in absent.items() if self._may_return(key, reading)}
        topic = self._naming.config_topic(battery.id)
        if removed := {key: each for key, each in absent.items() if key not in components}:
            self._broker.retain(
                topic, discovery.battery_config(self._naming, battery, components, removed)
            )
            if not self._broker.connection:
                return  # they are omitted only after the removal has gone out
        self._broker.retain(topic, discovery.battery_config(self._naming, battery, components, {}))
        self._declared = components

    def _may_return(self, key: str, reading: Reading) -> bool:
        if not key.startswith(controls.PREFIX):
            return reading.is_partial
        is_allowed = any(
            key == controls.PREFIX + setting.name for setting in self._battery.controls
        )
        return is_allowed and time.monotonic() - self._started_at < _WAIT_FOR_SETTINGS

    def _note_keys(self, reading: Reading, now: float) -> bool:
        """Record which values the reading has, and say whether the set of entities has changed."""
        present = [key for pace in Pace for key in self._sensors.values(reading, pace)]
        if reading.power is not None:  # a full disk must not take them off the Energy dashboard
            present += ["energy_in", "energy_out"]
        before = set(self._last_seen)
        self._last_seen = dict.fromkeys(present, now) | {
            key: at
            for key, at in self._last_seen.items()
            if key not in present
            and (reading.is_partial or (now - at < _GRACE and not sensors.is_cell(key)))
        }
        return before != self._last_seen.keys()

    def _calm_status(self, reading: Reading, now: float, at_once: bool) -> str | None:
        """The status, changed only every few updates. Around 0 A it would change with each."""
        status, since = self._status
        is_settled = now - since >= (_STATUS_EVERY - 0.5) * self._intervals[Pace.LIVE]
        if reading.status != status and (at_once or is_settled):
            self._status = reading.status, now
        return self._status[0]

    def _is_due(self, pace: Pace, now: float, at_once: bool) -> bool:
        due, interval = self._due[pace], self._intervals[pace]
        if not at_once and now < due - 0.05:
            return False
        self._due[pace] = (now if at_once or now - due >= interval else due) + interval
        return True

    def _publish(self, name: str, payload: dict[str, Any], qos: int = 0) -> None:
        self._broker.retain(f"{self._topic}/ha/{name}", encode(payload), qos=qos)
