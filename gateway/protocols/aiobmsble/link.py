"""A connection that the library talks on. It carries samples instead of bytes."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any

from bleak.exc import BleakCharacteristicNotFoundError

from gateway.errors import FrameError, LinkError, NoReply, NoReplyCause
from gateway.links.ble_adapter import DISCONNECT_TIMEOUT, Sighting, bluetooth_errors
from gateway.links.ble_connection import BleConnection
from gateway.links.endpoint import Endpoint
from gateway.protocols.aiobmsble import catalogue
from gateway.protocols.aiobmsble.freshness import FrameSignal

# The library tries protocol variants one after another, and gives each up to 10 s.
_TALK_TIMEOUT = 45.0
# What its parsers raise on a frame that is shorter or other than they expect.
_BAD_FRAME = (ValueError, LookupError)
_DEVICE_INFORMATION = "180a"

# It logs every failed write as an error; we report a lasting fault once.
logging.getLogger("aiobmsble").setLevel(logging.CRITICAL)


class LibraryLink(BleConnection):
    def __init__(self, endpoint: Endpoint, model: str | None) -> None:
        super().__init__(endpoint)
        self.model = model or ""
        """Once the link is open, the detected one if none was given."""
        self._bms: Any = None
        self._frames: FrameSignal | None = None

    @property
    def make(self) -> Mapping[str, Any]:
        """What the library knows of this model without asking the BMS."""
        return dict(self._bms.INFO)

    async def sample(self) -> Mapping[str, Any]:
        """Only what the BMS reports, without the values that the library would estimate."""
        if self._frames:
            self._frames.forget_if_old()
        return await self._ask(lambda: self._bms.async_update(raw=True))

    async def identity(self) -> Mapping[str, Any]:
        return await self._ask(self._bms.device_info)

    async def _open(self) -> None:
        self._bms._client = await self._connect()
        with bluetooth_errors(self._silence):
            async with asyncio.timeout(_TALK_TIMEOUT):
                await self._greet()

    async def _prepare(self, sighting: Sighting) -> list[str]:
        self.model = self.model or await self._detect(sighting)
        bms_class = await asyncio.to_thread(catalogue.bms_class, self.model)
        self._bms = bms_class(sighting[0])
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
        except (BleakCharacteristicNotFoundError, ConnectionError, PermissionError, *_BAD_FRAME):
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
        except _BAD_FRAME as error:
            raise FrameError(f"the {self.model} reply cannot be read: {error}") from None

    @property
    def _silence(self) -> str:
        guard = ", or does it want a password" if self._bms.accept_secret else ""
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
