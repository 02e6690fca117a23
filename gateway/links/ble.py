"""A byte pipe over two BLE characteristics."""

import asyncio

from bleak import BleakClient
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.uuids import normalize_uuid_str

from gateway.errors import LinkError
from gateway.links.ble_adapter import CALL_TIMEOUT, bluetooth_errors
from gateway.links.ble_connection import BleConnection
from gateway.links.endpoint import Endpoint, Gatt

_NOTIFIES = {"notify", "indicate"}
_TAKES_WRITES = {"write", "write-without-response"}


class BleLink(BleConnection):
    def __init__(self, endpoint: Endpoint, gatt: Gatt) -> None:
        super().__init__(endpoint)
        self._gatt = gatt
        self._write_to: BleakGATTCharacteristic | None = None

    async def _open(self) -> None:
        address, client = self.endpoint.target, await self._connect()
        with bluetooth_errors(f"{address} connects, but does not start its notifications"):
            if not client.services.services:
                await self._forget_device()
                raise LinkError(f"{address} connects, but lists no services")
            notify = self._characteristic(client, self._gatt.notify, _NOTIFIES)
            self._write_to = self._characteristic(client, self._gatt.write, _TAKES_WRITES)
            if not (notify and self._write_to):
                raise LinkError(
                    f"{address} has no service {self._gatt.service}; is the protocol right?"
                )
            async with asyncio.timeout(CALL_TIMEOUT):
                await client.start_notify(notify, lambda _, data: self._received(bytes(data)))

    def _characteristic(
        self, client: BleakClient, uuid: str, properties: set[str]
    ) -> BleakGATTCharacteristic | None:
        """The characteristic of this UUID that has one of the properties.

        The UUID alone is not enough: some modules use the same one for writing and for notifying.
        """
        wanted = normalize_uuid_str(self._gatt.service), normalize_uuid_str(uuid)
        for each in client.services.characteristics.values():
            if (each.service_uuid, each.uuid) == wanted and properties & set(each.properties):
                return each
        return None

    async def _send(self, data: bytes) -> None:
        if not (self._client and (characteristic := self._write_to)):
            raise LinkError("the link is not open")
        # Small packets work with every module; not all of them take BlueZ's long writes.
        size = characteristic.max_write_without_response_size
        offered = characteristic.properties
        is_optional = self._gatt.prefers_no_response and "write-without-response" in offered
        confirmed = "write" in offered and not is_optional
        try:
            with bluetooth_errors(f"{self.endpoint.target} does not take our data"):
                async with asyncio.timeout(CALL_TIMEOUT):
                    for start in range(0, len(data), size):
                        piece = data[start : start + size]
                        await self._client.write_gatt_char(characteristic, piece, confirmed)
        except LinkError as error:
            self.fail(str(error))
            raise
