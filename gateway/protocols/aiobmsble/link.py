"""A connection that the library talks on. It carries samples instead of bytes."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any

from aiobmsble import BMSConfig
from bleak import BleakClient
from bleak.exc import BleakCharacteristicNotFoundError, BleakError

from gateway.errors import FrameError, LinkError, NoReply, NoReplyCause
from gateway.links.ble_adapter import DISCONNECT_TIMEOUT, Sighting, bluetooth_errors
from gateway.links.ble_connection import BleConnection
from gateway.links.endpoint import Endpoint
from gateway.protocols.aiobmsble import catalogue
from gateway.protocols.aiobmsble.frames import reread
from gateway.protocols.aiobmsble.freshness import FrameSignal

# The library tries protocol variants one after another, and gives each up to 10 s.
_TALK_TIMEOUT = 45.0
# What its parsers raise on a frame that is shorter or other than they expect.
_BAD_FRAME = (ValueError, LookupError)
_REFUSAL = (PermissionError, ConnectionRefusedError)
_DEVICE_INFORMATION = "180a"

# It logs every failed write as an error; we report a lasting fault once.
logging.getLogger("aiobmsble").setLevel(logging.CRITICAL)


class LibraryLink(BleConnection):
    def __init__(self, endpoint: Endpoint, model: str | None, secret: str) -> None:
        super().__init__(endpoint)
        self.model = model or ""
        """Once the link is open, the detected one if none was given."""
        self._secret = secret
        self._bms: Any = None
        self._identity: Mapping[str, Any] | None = None
        self._frames: FrameSignal | None = None

    @property
    def make(self) -> Mapping[str, Any]:
        """What the library knows of this model without asking the BMS."""
        return dict(self._bms.INFO)

    async def sample(self) -> Mapping[str, Any]:
        """Only what the BMS reports, without the values that the library would estimate."""
        return await self._ask(self._update)

    async def identity(self) -> Mapping[str, Any]:
        """Asked at most once, since that interrupts a streaming model, and makes a JK beep."""
        if self._identity is None:
            return await self._ask(self._bms.device_info)
        return self._identity

    async def _update(self) -> Mapping[str, Any]:
        if self._frames:
            await self._frames.before_update()
        self._require_connection()
        sample: dict[str, Any] = await self._bms.async_update(raw=True)
        return sample | reread(self.model, self._bms)

    async def _open(self) -> None:
        self._bms._client = client = await self._connect()
        _pass_over_refused_reads(client)
        self._keep_identity()
        with bluetooth_errors(self._silence):
            async with asyncio.timeout(_TALK_TIMEOUT):
                await self._greet()

    def _keep_identity(self) -> None:
        """Some models fetch their identity while they connect, and then throw it away."""
        fetch = self._bms._fetch_device_info

        async def fetch_and_keep() -> Mapping[str, Any]:
            identity: Mapping[str, Any] = await fetch()
            self._identity = identity
            return identity

        self._bms._fetch_device_info = fetch_and_keep

    async def _prepare(self, sighting: Sighting) -> list[str]:
        self.model = self.model or await self._detect(sighting)
        bms_class = await asyncio.to_thread(catalogue.bms_class, self.model)
        self._bms = bms_class(sighting[0], BMSConfig(secret=self._secret))
        self._frames = FrameSignal(self._bms, self.model)
        return [*self._bms.uuid_services(), _DEVICE_INFORMATION]

    async def _detect(self, sighting: Sighting) -> str:
        models = await asyncio.to_thread(catalogue.matching, sighting)
        if len(models) != 1:
            likeness = " and ".join(models) or "no model that aiobmsble knows"
            raise LinkError(f"{self.endpoint.target} advertises like {likeness}; set model")
        return models[0]

    async def _greet(self) -> None:
        try:
            await self._bms._init_connection()
        except _REFUSAL:
            fault = "refuses the password; check" if self._secret else "wants a password; set"
            raise LinkError(f"{self.endpoint.target} {fault} secret") from None
        except (BleakCharacteristicNotFoundError, ConnectionError, *_BAD_FRAME):
            raise LinkError(self._silence) from None
        self._bms._start_alive_task()

    def _require_connection(self) -> None:
        if not self._bms.is_connected:
            self.fail(f"the Bluetooth link to {self.endpoint.target} was lost")
        if self.lost:
            raise LinkError(str(self.lost))

    async def _ask(self, call: Callable[[], Awaitable[Mapping[str, Any]]]) -> Mapping[str, Any]:
        self._require_connection()  # or the library would reconnect, out of turn on the adapter
        try:
            with bluetooth_errors(self._silence):
                return await self._answer(call)
        except LinkError as error:
            self.fail(str(error))
            raise

    async def _answer(self, call: Callable[[], Awaitable[Mapping[str, Any]]]) -> Mapping[str, Any]:
        try:
            async with asyncio.timeout(_TALK_TIMEOUT):
                return await call()
        except TimeoutError:
            self._require_connection()
            raise NoReply(NoReplyCause.NOTHING, self._silence) from None
        except _REFUSAL:
            raise FrameError(f"the {self.model} has refused a request") from None
        except _BAD_FRAME as error:
            raise FrameError(f"the {self.model} reply cannot be read: {error}") from None

    @property
    def _silence(self) -> str:
        guard = ""
        if self._bms.accept_secret:
            guard = ", and the secret" if self._secret else ", or does it want a password as secret"
        return f"{self.endpoint.target} does not answer as {self.model}; is the model right{guard}?"

    async def _send(self, data: bytes) -> None:
        raise LinkError("only the library sends on this link")

    async def _close(self) -> None:
        try:
            if self._bms:
                with suppress(LinkError), bluetooth_errors():
                    async with asyncio.timeout(DISCONNECT_TIMEOUT):
                        await self._bms.disconnect()
        finally:
            await super()._close()


def _pass_over_refused_reads(client: BleakClient) -> None:
    """Have a refused read give no bytes, which the library takes for "not stated".

    It reads only the device information that way, and many modules want pairing for that.
    """
    read = client.read_gatt_char

    async def read_if_allowed(characteristic: Any) -> bytearray:
        try:
            return await read(characteristic)
        except BleakError:
            if not client.is_connected:
                raise
            return bytearray()

    client.read_gatt_char = read_if_allowed  # type: ignore[assignment]
