"""Keeps a copy of the energy counters on the broker, for when the state file goes back in time."""

from collections.abc import Callable, Mapping
from typing import Protocol

import orjson

from gateway.log import log
from gateway.model.battery import BANK_SUFFIX, Battery
from gateway.outputs.encoding import encode
from gateway.outputs.mqtt.client import BrokerClient, BrokerListener
from gateway.outputs.mqtt.corrections import Corrections
from gateway.store.counters import KEYS, EnergyCounter, in_kwh, watt_hours

TOPIC = "energy"
_MAX_RESETS = 2**31


class EnergyCounters(Protocol):
    """The runtime's meters, as far as an output needs them."""

    on_saved: list[Callable[[], None]]

    def saved(self) -> Mapping[str, EnergyCounter]: ...

    def restore(self, battery_id: str, copy: EnergyCounter) -> None: ...


class RetainedCounters(BrokerListener):
    """Retains each saved counter, and hands over the broker's copies on first connecting."""

    def __init__(
        self,
        broker: BrokerClient,
        meters: EnergyCounters,
        batteries: Mapping[str, Battery],
        corrections: Corrections,
    ) -> None:
        self._broker = broker
        self._meters = meters
        self._batteries = batteries
        self._corrections = corrections
        self._has_restored = False
        meters.on_saved.append(self._publish)

    async def prepare(self) -> None:
        if self._has_restored:
            return
        found = await self._broker.fetch_retained([f"{self._broker.root}/+/{TOPIC}"])
        before = self._meters.saved()
        for topic, payload in found.items():
            battery_id = topic.split("/")[-2]
            if not self._exists(battery_id):
                continue
            try:
                self._meters.restore(battery_id, _parse(payload))
            except (ValueError, LookupError, TypeError):
                log.warning(f"{topic} on the broker holds no energy counters, and is ignored")
        for battery_id, counter in self._meters.saved().items():
            if (old := before.get(battery_id, counter)) != counter:
                new_kwh, old_kwh = in_kwh(counter.totals), in_kwh(old.totals)
                self._corrections.add_energy(battery_id, {k: new_kwh[k] - old_kwh[k] for k in KEYS})
        self._has_restored = True
        self._publish()

    def _exists(self, battery_id: str) -> bool:
        """A master's bank counts before the master has reported it."""
        return bool(self._batteries.keys() & {battery_id, battery_id.removesuffix(BANK_SUFFIX)})

    def _publish(self) -> None:
        if not self._has_restored:
            return
        for battery_id, counter in self._meters.saved().items():
            if (any(counter.totals) or counter.resets) and self._exists(battery_id):
                payload = encode(in_kwh(counter.totals) | {"resets": counter.resets})
                self._broker.retain(f"{self._broker.root}/{battery_id}/{TOPIC}", payload)


def _parse(payload: bytes) -> EnergyCounter:
    found = orjson.loads(payload)
    charged, discharged = (watt_hours(found[key]) for key in KEYS)
    if type(resets := found["resets"]) is not int or not 0 <= resets < _MAX_RESETS:
        raise ValueError(resets)
    return EnergyCounter((charged, discharged), resets)
