"""Asks Home Assistant's Supervisor where the broker is, and for a login to it."""

from dataclasses import dataclass, field
from http import HTTPStatus

import aiohttp
from pydantic import BaseModel, Field, SecretStr, ValidationError

from gateway.config.broker_url import BrokerUrl
from gateway.config.schema import BrokerConfig
from gateway.errors import BrokerError

REPLY_TIMEOUT = 10.0
_NO_BROKER = "Service not enabled"


class _BrokerService(BaseModel):
    """What a broker app has registered with the Supervisor."""

    host: str
    port: int = Field(gt=0, lt=65536)
    ssl: bool = False
    username: str | None = None
    password: SecretStr | None = None


class _SupervisorReply(BaseModel):
    data: _BrokerService | None = None
    message: str = ""


@dataclass(frozen=True)
class Supervisor:
    """Is asked before each connection, since a broker app withdraws its login when it stops."""

    url: str
    token: str = field(repr=False)
    own: BrokerConfig
    """The `mqtt` table. A login that it gives is used in place of the Supervisor's."""

    async def locate_broker(self) -> BrokerConfig:
        """Raises `BrokerError` while there is none."""
        service = await self._ask()
        url = BrokerUrl("mqtts" if service.ssl else "mqtt", service.host, service.port)
        login = {"username": service.username, "password": service.password, "password_file": None}
        return self.own.model_copy(update={"url": url} | ({} if self.own.username else login))

    async def _ask(self) -> _BrokerService:
        status, body = await self._get("/services/mqtt")
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise BrokerError(
                f"the Supervisor refuses the app a broker's login (status {status}); restart the "
                "app, or set mqtt.url in its options"
            )
        try:
            reply = _SupervisorReply.model_validate_json(body)
        except ValidationError:  # its text may hold the password
            reply = _SupervisorReply(message=f"its reply makes no sense (status {status})")
        if reply.data:
            return reply.data
        if reply.message == _NO_BROKER:
            raise BrokerError(
                "Home Assistant runs no MQTT broker; install and start the Mosquitto broker app, "
                "or set mqtt.url in this app's options"
            )
        raise BrokerError(f"the Supervisor names no broker yet: {reply.message[:200]}")

    async def _get(self, path: str) -> tuple[int, bytes]:
        headers = {"Authorization": f"Bearer {self.token}"}
        try:
            async with aiohttp.request(
                "GET",
                self.url + path,
                headers=headers,
                allow_redirects=False,
                timeout=aiohttp.ClientTimeout(total=REPLY_TIMEOUT),
            ) as reply:
                return reply.status, await reply.read()
        except (aiohttp.ClientError, TimeoutError):
            raise BrokerError("the Supervisor does not answer, so the broker is unknown") from None
