"""The device info: a board's identity, its layout, and which registers it takes."""

import re
from dataclasses import dataclass

from gateway.model import DeviceInfo
from gateway.protocols.base.fields import require, text
from gateway.protocols.jk.records.record import Layout, RecordView

TEXT_SIZE = 16
MODEL, HARDWARE, FIRMWARE, NAME, FIRST_USED, SERIAL_NUMBER, OWNER_TEXT = 6, 22, 30, 46, 78, 86, 102
PASSWORDS = (62, 118)
REGISTER_MASK, REGISTER_MASK_SIZE = 150, 32

_SHORT_TEXT_SIZE = 8
_FIRST_32S_FIRMWARE = 11
# JK_PB2A16S20P balances with 2 A and carries 200 A. In JK-BD6A20S-10P, D6A is 0.6 A.
_RATINGS = re.compile(r"B(?P<tenths>D?)(?P<balancer>\d+)A\d+S(?:-?(?P<current>\d+)P)?")


@dataclass(frozen=True, slots=True)
class Board:
    """What a device info says, without its passwords."""

    info: DeviceInfo
    layout: Layout
    register_mask: int
    """Bit n is set if the board takes register n. Only JK02_32S has it."""

    @property
    def is_inverter_board(self) -> bool:
        return "PB" in (self.info.model or "")

    @property
    def rated_current(self) -> float | None:
        ratings = _RATINGS.search(self.info.model or "")
        return 10 * int(ratings["current"]) if ratings and ratings["current"] else None

    @property
    def rated_balancing_current(self) -> float | None:
        ratings = _RATINGS.search(self.info.model or "")
        return int(ratings["balancer"]) / (10 if ratings["tenths"] else 1) if ratings else None

    def takes(self, register: int) -> bool:
        return self.layout is not Layout.JK02_32S or bool(self.register_mask >> register & 1)


def text_at(view: RecordView, offset: int, size: int = TEXT_SIZE) -> str | None:
    """A text ends at its first NUL. What follows that is left over from an earlier one."""
    raw: bytes = view.value(offset, f"{size}s") or b""
    return text(raw.partition(b"\0")[0])


def decode_identity(view: RecordView) -> DeviceInfo:
    return DeviceInfo(
        model=text_at(view, MODEL),
        hardware=text_at(view, HARDWARE, _SHORT_TEXT_SIZE),
        firmware=text_at(view, FIRMWARE, _SHORT_TEXT_SIZE),
        serial_number=text_at(view, SERIAL_NUMBER),
        extra={"first_used": text_at(view, FIRST_USED, _SHORT_TEXT_SIZE)},
    )


def decode_board(record: bytes) -> Board:
    view = RecordView(record)
    info = decode_identity(view)
    major = re.match(r"\d+", info.firmware or "", re.ASCII)
    require(info.model and major, "it names no model and firmware, so it is not a JK's")
    if major and int(major[0]) >= _FIRST_32S_FIRMWARE:
        layout = Layout.JK02_32S
    elif info.serial_number or info.extra["first_used"]:
        layout = Layout.JK02_24S
    else:
        layout = Layout.JK04
    info.extra["layout"] = str(layout)
    mask = record[REGISTER_MASK : REGISTER_MASK + REGISTER_MASK_SIZE]
    return Board(info, layout, int.from_bytes(mask, "little"))
