"""What `PackTools` returns: plain data, which can travel as JSON."""

from dataclasses import dataclass
from typing import Any

from gateway.model import Value
from gateway.model.cells import CellReport
from gateway.model.command import Status

Payload = dict[str, Any]
"""What an `as_payload` gives, such as the `state` payload."""


@dataclass(frozen=True)
class SettingSummary:
    unit: str
    access: str
    """Its class, or "read-only"."""


@dataclass(frozen=True)
class DeviceSummary:
    id: str
    name: str
    protocol: str
    link: str | None
    address: int
    settings: dict[str, SettingSummary]


@dataclass(frozen=True)
class LatestReading:
    payload: Payload
    age: float
    """In seconds, by the gateway's own clock."""
    model: str | None
    firmware: str | None
    cells: CellReport | None


@dataclass(frozen=True)
class Warnings:
    chemistry: str | None
    """Set if the configuration and the BMS disagree on what the cells are."""
    pack: str | None
    """Set if the pack is not the one known under this id."""


@dataclass(frozen=True)
class PackSummary:
    """A pack's identity."""

    words: str
    facts: dict[str, str | int]


@dataclass(frozen=True)
class BackupSummary:
    id: int
    protocol: str
    time: float
    settings: dict[str, Value]
    pack: PackSummary | None


@dataclass(frozen=True)
class PlanSummary:
    """A `Plan` to look at. The plan itself stays at the gateway, under its `id`."""

    id: str
    changes: dict[str, Value]
    current: dict[str, Value]
    backup: BackupSummary | None
    unreported: list[str]
    not_included: list[str]
    unwritable: list[str]


@dataclass(frozen=True)
class WriteResult:
    """The `result` payload of one setting."""

    time: str
    command: str
    id: Any
    status: Status
    requested: Any
    value: Value | None
    error: str | None
