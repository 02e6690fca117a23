"""Clears the retained topics of batteries that no longer exist."""

from collections.abc import Callable, Mapping

from gateway.model.battery import BANK_SUFFIX, Battery, Output
from gateway.outputs.mqtt.client import OFFLINE, BrokerClient, BrokerListener

_RETAINED = ("info", "settings", "energy", "cells", "alarms", "availability")


class StaleTopicCleaner(Output, BrokerListener):
    """Finds batteries that only the broker still knows, and clears their topics."""

    def __init__(self, broker: BrokerClient, batteries: Mapping[str, Battery]) -> None:
        self.on_cleared: list[Callable[[str], None]] = []
        """Each is called with the id of a battery whose topics are being cleared."""
        self.ids: set[str] = set()
        """Batteries that the broker knows from an earlier run, and we do not."""
        self._broker = broker
        self._batteries = batteries

    async def prepare(self) -> None:
        found = await self._broker.fetch_retained([f"{self._broker.root}/+/availability"])
        self.ids = {topic.split("/")[-2] for topic in found} - self._batteries.keys()
        for battery_id in self.ids:
            self._broker.retain(f"{self._broker.root}/{battery_id}/availability", OFFLINE)

    def on_connected(self) -> None:
        self._sweep()

    def on_info(self, battery: Battery) -> None:
        if self._broker.connection:
            self._sweep()

    def on_removed(self, battery: Battery) -> None:
        self._clear(battery.id)  # if the broker is away, the client does it on connecting

    def _sweep(self) -> None:
        self.ids -= self._batteries.keys()
        for battery_id in sorted(self.ids):
            master = self._batteries.get(battery_id.removesuffix(BANK_SUFFIX))
            if master and master.may_report_totals:
                continue  # its master may yet report it
            self.ids.remove(battery_id)
            self._clear(battery_id)

    def _clear(self, battery_id: str) -> None:
        for listener in self.on_cleared:
            listener(battery_id)
        for name in _RETAINED:
            self._broker.retain(f"{self._broker.root}/{battery_id}/{name}", b"")
