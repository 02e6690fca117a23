"""What is asked of a battery, and the answer."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any

from gateway.model.catalogue.entry import Access
from gateway.model.reading import timestamp
from gateway.model.values import Value

ADOPT = "adopt"
"""The command that makes the pack that answers a device's own."""
RELEASE = "release"


class Query(StrEnum):
    """A request to read something again."""

    INFO = "get/info"
    SETTINGS = "get/settings"
    HISTORY = "get/history"


class Status(StrEnum):
    OK = auto()
    REFUSED = auto()
    FAILED = auto()
    UNCONFIRMED = auto()


@dataclass(frozen=True, slots=True, eq=False)
class Origin:
    """The front end that a command came from, and to which its results go."""

    name: str
    advice: Mapping[str, str]
    """How its user overcomes a refusal, by reason code. `{device}` stands for the device's id."""
    allow: frozenset[Access] | None = None
    """The classes that it may write, within each device's own `allow`; `None` is all of those."""
    allow_key: str = ""
    """The key in the configuration that sets `allow`."""

    def may_write(self, access: Access) -> bool:
        return self.allow is None or access in self.allow


MQTT = Origin("mqtt", {"needs_confirmation": 'send it with "confirm": "{device}"'})


@dataclass(frozen=True, slots=True)
class Command:
    """Values to write, by name and as they were typed; or one query, with no value."""

    values: Mapping[str, object]
    id: object = None
    confirm: object = None
    query: Query | None = None
    origin: Origin = MQTT
    backup: int | None = None
    """The backup that this restores. The gateway checks the values against its own copy."""

    def result(self, name: str, status: Status, **details: Any) -> "Result":
        return Result(name, status, self.id, origin=self.origin, **details)

    def refusals(self, error: str, reason: str | None = None) -> list["Result"]:
        return [
            self.result(name, Status.REFUSED, requested=requested, error=error, reason=reason)
            for name, requested in self.values.items()
        ]


@dataclass(frozen=True, slots=True)
class Result:
    """The outcome of a command, for one setting or query."""

    command: str
    status: Status
    id: object = None
    requested: object = None
    value: Value | None = None
    error: str | None = None
    time: float = field(default_factory=time.time)
    reason: str | None = None
    """The reason code of a refusal."""
    origin: Origin = MQTT
    was_sent: bool = False
    """Whether a write went out to the BMS for it."""

    def as_payload(self) -> dict[str, Any]:
        return {
            "time": timestamp(self.time),
            "command": self.command,
            "id": self.id,
            "status": self.status,
            "requested": self.requested,
            "value": self.value,
            "error": self.error,
        }
