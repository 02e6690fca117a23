"""A link's connection to one Bluetooth device, whatever is then said on it."""

import asyncio
from abc import ABC
from contextlib import suppress
from typing import Any

from bleak import BleakClient
from bleak_retry_connector import NO_RSSI_VALUE, clear_cache, establish_connection

from gateway.errors import LinkError
from gateway.links.ble_adapter import (
    CALL_TIMEOUT,
    DISCONNECT_TIMEOUT,
    Adapter,
    Sighting,
    bluetooth_errors,
)
from gateway.links.ble_connector import CONNECT_TIMEOUT, Connector, connector_for
from gateway.links.endpoint import Endpoint
from gateway.links.link import Link


class _Client(BleakClient):
    async def connect(self, **options: Any) -> None:
        """`establish_connection` would start again after 20 s, too soon for slow modules."""
        await super().connect(**options | {"timeout": CONNECT_TIMEOUT})


class BleConnection(Link, ABC):
    """Finds the device, connects, notices the loss of the connection, and disconnects."""

    # Some modules stay connected and stop notifying; healthy ones were seen to pause for 14 s.
    silence_timeout = 16.0

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._client: BleakClient | None = None
        self._connector: Connector | None = None

    async def _connect(self) -> BleakClient:
        endpoint = self.endpoint
        # First, since `bleak_retry_connector` gives up on D-Bus for good if it finds none itself.
        radio = await Adapter(endpoint.via).radio()
        self._connector = connector_for(radio)
        await self._connector.connect(
            radio, endpoint.target, self._establish, takes_turns=not endpoint.keep_connected
        )
        return self._connected_client()

    async def _forget_device(self) -> None:
        """Have BlueZ discover its services anew. Some modules list none until that is done."""
        with bluetooth_errors():
            async with asyncio.timeout(CALL_TIMEOUT):
                await clear_cache(self.endpoint.target)

    async def _prepare(self, sighting: Sighting) -> list[str] | None:
        """Called once the device is seen. It may name the only services that will be used."""
        return None

    async def _establish(self, sighting: Sighting) -> None:
        device, advertisement = sighting
        if advertisement.rssi != NO_RSSI_VALUE:
            self.signal_strength = advertisement.rssi
        services = await self._prepare(sighting)
        self._client = await establish_connection(
            _Client, device, device.address, self._on_disconnect, max_attempts=2, services=services
        )

    def _connected_client(self) -> BleakClient:
        if not self._client:
            raise LinkError("the link is not open")
        return self._client

    def _on_disconnect(self, client: BleakClient) -> None:
        if client is self._client:  # a failed first attempt calls this too
            self.fail(f"the Bluetooth link to {self.endpoint.target} was lost")

    async def _close(self) -> None:
        try:
            if self._client:  # also after a lost link, or bleak keeps its D-Bus connection
                with suppress(LinkError), bluetooth_errors():
                    async with asyncio.timeout(DISCONNECT_TIMEOUT):
                        await self._client.disconnect()
        finally:
            if self._connector:
                self._connector.turns.end(self.endpoint.target)
