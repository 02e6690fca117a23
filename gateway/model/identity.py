"""What tells one pack from another."""

import json
import re
from dataclasses import dataclass, fields, replace
from enum import Enum, auto
from typing import Self

from gateway.model.info import DeviceInfo

# What boards send when they have none: one character repeated, or a word with no digit.
_NO_SERIAL_NUMBER = re.compile(r"(.)\1*|\D*")


class Likeness(Enum):
    """How a pack compares with a remembered one."""

    SAME = auto()
    """It has the serial number, or else every remembered fact."""
    UNPROVEN = auto()
    """Nothing differs, but it has not given every remembered fact."""
    DIFFERENT = auto()


@dataclass(frozen=True, slots=True)
class PackIdentity:
    """The facts of a pack that outlast a firmware update. `None` is what the BMS has not said."""

    protocol: str
    serial_number: str | None = None
    model: str | None = None
    hardware: str | None = None
    board_name: str | None = None
    chemistry: str | None = None
    cell_count: int | None = None

    @classmethod
    def of(cls, protocol: str, info: DeviceInfo | None, cell_count: int | None = None) -> Self:
        """The identity in a driver's `info`. `cell_count` is that of a reading, which wins."""
        info = info or DeviceInfo()
        serial_number = (info.serial_number or "").strip()
        return cls(
            protocol,
            serial_number=None if _NO_SERIAL_NUMBER.fullmatch(serial_number) else serial_number,
            model=info.model or None,
            hardware=info.hardware or None,
            board_name=info.board_name or None,
            chemistry=info.chemistry.value if info.chemistry else None,
            cell_count=cell_count or info.cell_count or None,
        )

    @classmethod
    def from_json(cls, text: object) -> Self | None:
        """The identity that `to_json` stored; `None` for SQL's NULL or a damaged value."""
        try:
            facts = json.loads(text) if isinstance(text, str) and "\ufffd" not in text else None
        except ValueError:
            return None
        if not (isinstance(facts, dict) and "protocol" in facts):
            return None
        known = {each.name: facts[each.name] for each in fields(cls) if each.name in facts}
        is_sound = all(type(v) is (int if k == "cell_count" else str) for k, v in known.items())
        return cls(**known) if is_sound else None

    def to_json(self) -> str:
        return json.dumps(self.facts)

    @property
    def facts(self) -> dict[str, str | int]:
        """The fields that are known."""
        return {
            name: value for name in self.__slots__ if (value := getattr(self, name)) is not None
        }

    def compare(self, seen: "PackIdentity") -> Likeness:
        """How a pack compares with this remembered one. Two serial numbers decide it alone."""
        if self.serial_number and seen.serial_number:
            return Likeness.SAME if self.serial_number == seen.serial_number else Likeness.DIFFERENT
        ours, theirs = self.facts, seen.facts
        if any(theirs.get(name, value) != value for name, value in ours.items()):
            return Likeness.DIFFERENT
        return Likeness.SAME if ours.keys() <= theirs.keys() else Likeness.UNPROVEN

    def differs_from(self, seen: "PackIdentity") -> bool:
        """Whether the two are certainly different packs."""
        return self.compare(seen) is Likeness.DIFFERENT

    def updated_by(self, seen: "PackIdentity") -> Self:
        """This identity with every fact that the same pack has given since."""
        return replace(self, **seen.facts)  # type: ignore[arg-type]

    def __str__(self) -> str:
        """In words, such as "a seplos-ble pack (1101-SP76, LFP, 16 cells)"."""
        parts = [
            self.model,
            self.board_name != self.model and self.board_name and f"named {self.board_name}",
            self.hardware and f"hardware {self.hardware}",
            self.chemistry and self.chemistry.upper(),
            self.cell_count and f"{self.cell_count} cells",
            self.serial_number and f"serial number {self.serial_number}",
        ]
        details = ", ".join(str(part) for part in parts if part)
        details = "".join(each if each.isprintable() else "?" for each in details)
        article = "an" if self.protocol.startswith(tuple("aeiou")) else "a"
        return f"{article} {self.protocol} pack" + (f" ({details})" if details else "")
