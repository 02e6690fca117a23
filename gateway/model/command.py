"""What is asked of a battery, and the answer."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any

from gateway.model.reading import timestamp
from gateway.model.values import Value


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


@dataclass(frozen=True, slots=True)
class Command:
    """Values to write, by name and as they were typed; or one query, with no value."""

    values: Mapping[str, object]
    id: object = None
    confirm: object = None
    query: Query | None = None
    from_backup: bool = False

    def refusals(self, reason: str) -> list["Result"]:
        return [
            Result(name, Status.REFUSED, self.id, requested, error=reason)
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
