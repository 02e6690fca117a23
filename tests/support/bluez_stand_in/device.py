"""A peripheral as one adapter knows it."""

# ruff: noqa: N802 - the methods have their D-Bus names

import asyncio
import time
from contextlib import suppress

from bleak.uuids import normalize_uuid_str
from dbus_fast import Variant

from tests.support.bluez_stand_in.characteristic import (
    ATT_HEADER,
    LONGEST_VALUE,
    Characteristic,
    InformationCharacteristic,
)
from tests.support.bluez_stand_in.node import Node, error

_LOOK_EVERY = 0.02


class Device(Node):
    def __init__(self, adapter, peripheral):
        gatt, uuid = peripheral.gatt, normalize_uuid_str(peripheral.gatt.service)
        super().__init__(
            adapter.daemon,
            f"{adapter.path}/dev_{peripheral.address.replace(':', '_')}",
            "Device1",
            Adapter=adapter.path,
            Address=peripheral.address,
            AddressType="public",
            Name=peripheral.name,
            Alias=peripheral.name,
            UUIDs=[uuid],
            Paired=False,
            Connected=False,
            ServicesResolved=False,
        )
        self._adapter, self._peripheral = adapter, peripheral
        self._is_wanted, self._pump = False, None
        path = f"{self.path}/service0010"
        self._service = Node(
            self.daemon, path, "GattService1", UUID=uuid, Device=self.path, Primary=True
        )
        is_one = gatt.notify == gatt.write and not peripheral.has_twin_characteristics
        self._notifier = Characteristic(
            self._service, "0014", gatt.notify, peripheral, notifies=True, writable=is_one
        )
        writer = Characteristic(self._service, "0011", gatt.write, peripheral, writable=True)
        self._chars = [self._notifier] if is_one else [writer, self._notifier]
        if peripheral.device_information:
            props = {"UUID": normalize_uuid_str("180a"), "Device": self.path, "Primary": True}
            service = Node(self.daemon, f"{self.path}/service0020", "GattService1", **props)
            self._chars += [service, InformationCharacteristic(service, peripheral)]

    def advertise(self):
        data = {k: Variant("ay", v) for k, v in self._peripheral.manufacturer_data.items()}
        self.update(RSSI=-61 if self.props.get("RSSI") == -60 else -60, ManufacturerData=data)
        self.show()

    async def disconnect(self):
        self._is_wanted = False
        if self.props["Connected"]:
            self._peripheral.drop_link()
            await asyncio.shield(self._pump)

    async def forget(self):
        await self.disconnect()
        self.remove()
        self._peripheral.lists_no_services = False

    async def Connect(self, _):
        if self._is_wanted:
            raise error("InProgress", "In Progress")
        with self._adapter.connecting(self._peripheral.address):
            self._is_wanted = True
            accepts_at = time.monotonic() + self._peripheral.connecting_takes
            while self._is_wanted and not self.props["Connected"]:  # pending until Disconnect
                await asyncio.sleep(_LOOK_EVERY)
                is_ready = self._peripheral.advertises and time.monotonic() >= accepts_at
                if is_ready and not self._adapter.is_full:
                    with suppress(OSError):
                        await self._open_link()
        was_wanted, self._is_wanted = self._is_wanted, False
        if not was_wanted:
            await self.disconnect()
            raise error("Failed", "br-connection-canceled")

    async def Disconnect(self, _):
        await self.disconnect()

    async def _open_link(self):
        peripheral = self._peripheral
        reader, peripheral.link = await asyncio.open_connection("127.0.0.1", peripheral.port)
        peripheral.is_silent = False
        peripheral.connections.append(self._adapter.name)
        self._pump = asyncio.create_task(self._carry(reader))
        self.update(Connected=True)

    async def _carry(self, reader):
        peripheral = self._peripheral
        discovery = asyncio.get_running_loop().call_later(peripheral.discovery_takes, self._resolve)
        with suppress(OSError):
            while data := await reader.read(min(peripheral.mtu - ATT_HEADER, LONGEST_VALUE)):
                self._notifier.deliver(data)
        discovery.cancel()
        peripheral.link.close()
        peripheral.link = None
        self.update(ServicesResolved=False, Connected=False)  # the GATT objects stay cached

    def _resolve(self):
        for node in () if self._peripheral.lists_no_services else (self._service, *self._chars):
            node.show()
        self.update(ServicesResolved=True)
