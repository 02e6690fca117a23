"""What a battery is."""

from dataclasses import dataclass, field, fields
from enum import StrEnum, auto
from typing import Any


class Chemistry(StrEnum):
    LFP = auto()
    NMC = auto()
    LCO = auto()
    LTO = auto()


@dataclass(frozen=True, slots=True, kw_only=True)
class DeviceInfo:
    """Facts that rarely change. `None` is what the BMS does not say."""

    manufacturer: str | None = None
    model: str | None = None
    firmware: str | None = None
    hardware: str | None = None
    serial_number: str | None = None
    cell_count: int | None = None
    chemistry: Chemistry | None = None
    """Set only where the BMS can be trusted on it, since it decides which writes are safe."""
    board_name: str | None = None
    """What the maker or the owner has called the board. It serves only to tell packs apart."""
    extra: dict[str, Any] = field(default_factory=dict)

    def as_payload(self) -> dict[str, Any]:
        facts = {each.name: getattr(self, each.name) for each in fields(self)}
        extra = facts.pop("extra")
        return {**facts, **extra}
