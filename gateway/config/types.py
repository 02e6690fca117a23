"""Values as people type them. A `ValueError` here finishes a sentence that begins with the key."""

import re
from collections.abc import Callable, Iterable
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from gateway.errors import suggestion

_ID = re.compile(r"[a-z0-9-]+(_[a-z0-9-]+)*")
MAX_ID_LENGTH = 64


def checked_id(text: str) -> str:
    if not _ID.fullmatch(text) or len(text) > MAX_ID_LENGTH:
        tidy = re.sub(r"[^a-z0-9-]+", "_", text.lower())[:MAX_ID_LENGTH].strip("_") or "house"
        raise ValueError(f"must be lower-case letters, digits, - and single _, such as {tidy}")
    return text


def one_of(names: Iterable[str]) -> Callable[[object], str]:
    choices = list(names)

    def choose(raw: object) -> str:
        word = str(raw).strip().lower()
        if (
            found := next((c for c in (word, word.replace("_", "-")) if c in choices), None)
        ) is None:
            raise ValueError(f"cannot be {word[:40]!r}{suggestion(word, choices)}")
        return found

    return choose


def listed(raw: object) -> object:
    """One word, or the text of an environment variable, where a list belongs."""
    return re.findall(r"[^\s,\[\]\"']+", raw) if isinstance(raw, str) else raw


def _number(raw: object) -> object:
    if isinstance(raw, bool):
        raise ValueError("must be a number, not true or false")
    if isinstance(raw, str) and re.fullmatch(r"\s*0x[0-9a-f]+\s*", raw, re.IGNORECASE):
        return int(raw, 16)
    return raw


def bluetooth_address(text: str) -> str:
    digits = re.sub(r"[\s:_-]", "", text).upper()
    if not re.fullmatch(r"[0-9A-F]{12}", digits):
        raise ValueError("must be a Bluetooth address such as AA:BB:CC:DD:EE:FF")
    return ":".join(re.findall("..", digits))


def host_and_port(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\w+://)?(\[[0-9a-fA-F:.]+\]|[\w.-]+)\s*:\s*(\d{1,5})/?", text)
    if not found or not 0 < int(found[2]) < 65536:
        raise ValueError("must be a host and a port, such as 127.0.0.1:8080")
    return found[1], int(found[2])


def _ip_address(text: str) -> str:
    try:
        return str(ip_address(text))
    except ValueError:
        raise ValueError("must be an IP address, such as 127.0.0.1") from None


def _topic(text: str) -> str:
    topic = text.strip("/")
    if not topic or re.search(r"[+#]|^\$", topic) or not topic.isprintable() or len(topic) > 200:
        raise ValueError("must be a short topic with no +, # or leading $")
    return topic


def _line(text: str) -> str:
    if not text or not text.isprintable():
        raise ValueError("must be one line of text, and not empty")
    return text


def _path(raw: Any) -> Path:
    if not isinstance(raw, str | Path):
        raise ValueError("must be a path in quotes")
    try:
        return Path(_line(str(raw).strip())).expanduser()
    except RuntimeError:
        raise ValueError("names the home of a user who does not exist") from None


Id = Annotated[str, AfterValidator(checked_id)]
Line = Annotated[str, AfterValidator(_line)]
Flag = Annotated[bool, BeforeValidator(lambda v: v.strip() if isinstance(v, str) else v)]
Whole = Annotated[int, BeforeValidator(_number)]
Amount = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
BluetoothAddress = Annotated[str, AfterValidator(bluetooth_address)]
HostAndPort = Annotated[str, AfterValidator(lambda text: "{}:{}".format(*host_and_port(text)))]
IpAddress = Annotated[str, AfterValidator(_ip_address)]
Topic = Annotated[str, AfterValidator(_topic)]
FilePath = Annotated[Path, BeforeValidator(_path)]
