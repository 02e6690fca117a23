"""One battery as a device in Home Assistant."""

import asyncio
import math
import time
from collections.abc import Sequence
from typing import Any

from gateway.config.schema import HomeAssistantConfig
from gateway.model import Reading, Setting
from gateway.model.battery import Battery
from gateway.model.command import ADOPT, Result
from gateway.model.quantities import Pace
from gateway.outputs.encoding import encode
from gateway.outputs.homeassistant import bluetooth, controls, discovery, sensors
from gateway.outputs.homeassistant.cells import cell_components, cell_values
from gateway.outputs.homeassistant.discovery import RESULT, Components, Naming
from gateway.outputs.homeassistant.messages import DiscoveryMessages
from gateway.outputs.homeassistant.repeater import Repeater
from gateway.outputs.homeassistant.reported import ReportedKeys
from gateway.outputs.mqtt.client import BrokerClient

_WAIT_FOR_SETTINGS = 600.0
_STATUS_EVERY = 3
_INTERVALS_UNTIL_EXPIRY = 2
_MIN_RESULT_INTERVAL = 1.0


class DiscoveredDevice:
    """Publishes one battery's discovery message, and its state topics at their intervals.

    The states expire and are not retained. A broker that loses power with the gateway sends no
    last will, and Home Assistant takes a retained state for a fresh one.
    """

    def __init__(
        self,
        battery: Battery,
        writable: Sequence[Setting],
        broker: BrokerClient,
        naming: Naming,
        config: HomeAssistantConfig,
        *,
        may_command: bool = True,
    ) -> None:
        """`writable` are the battery's controls that this broker may operate.

        Unless it `may_command`, it gets no buttons either.
        """
        self._may_adopt = may_command and battery.takes_commands
        self._battery = battery
        self._writable = writable
        self._naming = naming
        self._buttons = bluetooth.release_buttons(naming, battery) if may_command else {}
        self._had_controls = bool(battery.controls)
        self._sensors = sensors.sensors_for(battery.own_quantities)
        self._broker = broker
        self._topic = naming.topic(battery.id)
        self._messages = DiscoveryMessages(battery, broker, naming)
        self._keys = ReportedKeys(self._sensors)
        self._offered_controls: set[str] = set()
        self._first_declared_at: float | None = None
        self._intervals = {Pace.LIVE: config.interval, Pace.DETAIL: config.detail_interval}
        self._due = dict.fromkeys(self._intervals, 0.0)
        self._states: dict[Pace, bytes] = {}
        self._repeater = Repeater(self._repeat)
        self._flags: tuple[object, ...] = ()
        self._shape: tuple[object, ...] = ()
        self._status: tuple[str | None, float] = None, 0
        self._next_result: Result | None = None
        self._result_timer: asyncio.TimerHandle | None = None
        if self._writable:
            broker.retain(f"{self._topic}/ha/{RESULT}", encode({"summary": "none"}))

    def inherit(self, configs: Sequence[bytes]) -> None:
        """Take over the entities of an earlier run, so that those that are gone get removed."""
        self._messages.inherit(configs)
        self._keys.inherit(
            key for key, options in self._messages.declared.items() if _is_sensor(key, options)
        )
        if reading := self._battery.reading:
            self._keys.note(reading, time.monotonic())
            self.declare()

    def is_of(self, battery: Battery) -> bool:
        """Also false once a pack has proved to be read-only on its link, or no longer is."""
        return battery is self._battery and bool(battery.controls) == self._had_controls

    def stop(self) -> list[bytes]:
        """Publish nothing more, and hand over the discovery messages."""
        self._repeater.start(delays=())
        self._next_result = None
        return self._messages.configs()

    def announce(self) -> None:
        """Send every state, since Home Assistant or the broker may have restarted."""
        if self._battery.online and self._battery.reading:
            self.show(self._battery.reading, at_once=True)
        self._repeater.start()

    def show(self, reading: Reading, *, at_once: bool = False) -> None:
        now, cells = time.monotonic(), reading.cell_voltages or ()
        # No pace may keep a value alive that the BMS has stopped reporting.
        lacks = reading.soc is None, reading.current is None, reading.energy_in is None
        shape = *lacks, reading.alarms is None, len(cells), None in cells
        at_once, self._shape = at_once or shape != self._shape, shape
        is_live_due = self._is_due(Pace.LIVE, now, at_once)
        if (flags := self._sensors.flags_of(reading)) != self._flags:
            self._flags = flags
            self._publish(Pace.FLAGS, self._sensors.values(reading, Pace.FLAGS), qos=1)
        elif is_live_due:
            self._send(Pace.FLAGS)  # unchanged, but they must not expire
        if is_live_due:
            live = self._sensors.values(reading, Pace.LIVE)
            self._publish(Pace.LIVE, live | {"status": self._calm_status(reading, now, at_once)})
        if is_detail_due := self._is_due(Pace.DETAIL, now, at_once):
            detail = self._sensors.values(reading, Pace.DETAIL) | cell_values(self._battery.cells)
            self._publish(Pace.DETAIL, detail | bluetooth.signal_value(self._battery))
        if (is_detail_due or self._keys.absent) and self._keys.note(reading, now):
            self.declare()

    def show_cells(self) -> None:
        """Send the details with the next reading, since the cells' states are among them."""
        self._due[Pace.DETAIL] = 0.0
        self.declare()

    def show_result(self, result: Result) -> None:
        """Of results in quick succession only the last is shown, to spare the database."""
        if self._writable:
            self._next_result = result
            if not self._result_timer:
                self._publish_result()

    def declare(self) -> None:
        battery = self._battery
        if not battery.reading:
            if self._may_adopt and not battery.adopted:  # it has been withheld from the start
                self._messages.publish(self._messages.declared | self._adopt_button())
            return
        self._first_declared_at = self._first_declared_at or time.monotonic()
        quantities = map(self._sensors.quantity, self._keys.seen)
        components = discovery.sensor_components(self._topic, quantities, self._expiry())
        if battery.cells:
            declared, expiry = self._messages.declared, self._expiry()[Pace.DETAIL]
            components |= cell_components(self._topic, battery.cells, declared, expiry)
        offered = self._controls()
        self._offered_controls |= offered.keys()
        components |= offered | self._buttons | self._adopt_button()
        components |= bluetooth.signal_sensor(self._naming, battery, self._expiry()[Pace.DETAIL])
        if self._writable:
            components[RESULT] = discovery.result_component(self._topic)
        for key, options in self._messages.declared.items():
            if key in self._keys.inherited or self._may_return(key, self._first_declared_at):
                components.setdefault(key, options)
        if self._messages.publish(components):
            self._repeater.start()

    def _controls(self) -> Components:
        settings = self._battery.settings or {}
        return {
            key: discovery.named_apart(options, self._sensors.names)
            for setting in self._writable
            for key, options in controls.controls(setting, self._topic, settings, self._keys.seen)
        }

    def _adopt_button(self) -> Components:
        if not self._may_adopt:
            return {}
        return {ADOPT: discovery.adopt_component(self._naming, self._battery)}

    def _may_return(self, key: str, first_declared_at: float) -> bool:
        """Whether this is an allowed control whose setting is missing only for the time being."""
        is_awaited = time.monotonic() - first_declared_at < _WAIT_FOR_SETTINGS
        return (is_awaited or key in self._offered_controls) and any(
            key == controls.PREFIX + setting.name for setting in self._writable
        )

    def _expiry(self) -> dict[Pace, int]:
        """While a battery is online, a state comes at least each interval plus `stale_after`."""
        intervals = self._intervals | {Pace.FLAGS: self._intervals[Pace.LIVE]}
        return {
            pace: math.ceil(self._battery.stale_after + _INTERVALS_UNTIL_EXPIRY * interval)
            for pace, interval in intervals.items()
        }

    def _repeat(self) -> None:
        if self._battery.online:
            for pace in self._states:
                self._send(pace)
        if not self._broker.keeps_retained:
            for name in "settings", "cells", f"ha/{RESULT}", "availability":
                self._broker.repeat(f"{self._topic}/{name}")
            self._broker.send_status()

    def _publish_result(self) -> None:
        result, self._next_result, self._result_timer = self._next_result, None, None
        if not result:
            return
        summary = f"{result.command} {result.status}"
        if result.error:
            summary += f": {result.error}"
        shown = {"summary": sensors.capped(summary), "error": result.error}
        details = {key: result.as_payload()[key] for key in ("time", "command", "status")}
        # What a sender wrote may be no valid text.
        texts = {k: v and v.encode(errors="replace").decode() for k, v in (shown | details).items()}
        self._broker.retain(f"{self._topic}/ha/{RESULT}", encode(texts))
        loop = asyncio.get_running_loop()
        self._result_timer = loop.call_later(_MIN_RESULT_INTERVAL, self._publish_result)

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

    def _publish(self, pace: Pace, values: dict[str, Any], qos: int = 0) -> None:
        self._states[pace] = encode(values)
        self._send(pace, qos)

    def _send(self, pace: Pace, qos: int = 0) -> None:
        self._broker.send(f"{self._topic}/ha/{pace}", self._states[pace], qos=qos)


def _is_sensor(key: str, options: sensors.Options) -> bool:
    return key != RESULT and "command_topic" not in options
