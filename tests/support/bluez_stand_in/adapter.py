"""An adapter, which notes every scan or connect that overlaps another."""

# ruff: noqa: N802 - the methods have their D-Bus names

import math
from contextlib import contextmanager

from tests.support.bluez_stand_in.device import Device
from tests.support.bluez_stand_in.node import Node, error


class Adapter(Node):
    def __init__(self, daemon, name, address):
        props = {"Address": address, "Powered": True, "Roles": ["central"]}
        super().__init__(daemon, f"/org/bluez/{name}", "Adapter1", **props)
        self.name = name
        self.max_connections = math.inf
        self._devices = {}
        self._connecting = []

    @property
    def is_full(self):
        connected = [each for each in self._devices.values() if each.props["Connected"]]
        return len(connected) >= self.max_connections

    def hear(self, peripheral):
        if self.sessions:
            if peripheral.address not in self._devices:
                self._devices[peripheral.address] = Device(self, peripheral)
            self._devices[peripheral.address].advertise()

    async def power(self, is_on):
        if not is_on:
            self.sessions.clear()
            for device in self._devices.values():
                await device.disconnect()
        self.update(Powered=is_on)

    @contextmanager
    def connecting(self, address):
        self._begin(f"a connect to {address}")
        self._connecting.append(address)
        try:
            yield
        finally:
            self._connecting.remove(address)

    def leave(self, client):
        super().leave(client)
        for device in () if self.sessions else self._devices.values():
            device.update(RSSI=None)

    async def RemoveDevice(self, message):
        [address] = [key for key, each in self._devices.items() if each.path == message.body[0]]
        await self._devices.pop(address).forget()

    async def SetDiscoveryFilter(self, _):
        """Accepted and ignored: bleak filters again on its side."""

    async def StartDiscovery(self, message):
        self._begin("a scan")
        if message.sender in self.sessions:
            raise error("InProgress", "Operation already in progress")
        self.sessions.add(message.sender)

    async def StopDiscovery(self, message):
        self._require_power()
        if message.sender not in self.sessions:
            raise error("Failed", "No discovery started")
        self.leave(message.sender)

    def _begin(self, what):
        self._require_power()
        under_way = ["a scan"] * bool(self.sessions) + self._connecting
        self.daemon.collisions += [f"{self.name}: {what} during {other}" for other in under_way]

    def _require_power(self):
        if not self.props["Powered"]:
            raise error("NotReady", "Resource Not Ready")
