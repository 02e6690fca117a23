"""Where the broker is. The text of the URL is never shown, since it may hold a password."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_OTHER_NAMES = {"tcp": "mqtt", "ssl": "mqtts", "tls": "mqtts"}
# Split at the last @, so that a password works whether or not it is percent-encoded.
_URL = re.compile(
    r"(?:(?P<scheme>\w+)://)?(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?P<host>\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(?P<port>\d{1,5}))?(?P<path>/[^@\s]*)?"
)


@dataclass(frozen=True)
class BrokerUrl:
    scheme: str = "mqtt"
    host: str = "localhost"
    port: int = 1883
    path: str = field(default="", repr=False)
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"

    @property
    def uses_tls(self) -> bool:
        return self.scheme in {"mqtts", "wss"}

    @property
    def uses_websockets(self) -> bool:
        return self.scheme in {"ws", "wss"}


def parse_broker_url(raw: object) -> BrokerUrl:
    found = _URL.fullmatch(raw.strip()) if isinstance(raw, str) else None
    if not found or not 0 < int(found["port"] or 1) < 65536:
        raise ValueError("must look like mqtt://host:1883")
    scheme = (found["scheme"] or "mqtt").lower()
    if (scheme := _OTHER_NAMES.get(scheme, scheme)) not in _PORTS:
        raise ValueError("must begin with mqtt://, mqtts://, ws:// or wss://")
    return BrokerUrl(
        scheme,
        found["host"].strip("[]"),
        int(found["port"] or _PORTS[scheme]),
        found["path"] or "",
        unquote(found["user"] or "") or None,
        unquote(found["password"] or "") or None,
    )
