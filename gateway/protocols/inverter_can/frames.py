"""The ids of the broadcast, and how the fields of its frames are stored."""

import re
import struct
from collections.abc import Mapping
from enum import IntEnum

BITRATES = (500_000, 250_000)


class Id(IntEnum):
    """The 11-bit ids that a battery sends on. No battery uses all of them."""

    LIMITS = 0x351
    DISCOVER_CAPACITY = 0x354
    STATE_OF_CHARGE = 0x355
    MEASUREMENTS = 0x356
    PYLONTECH_ALARMS = 0x359
    SMA_ALARMS = 0x35A
    REQUESTS = 0x35C
    MANUFACTURER = 0x35E
    FIRMWARE = 0x35F
    CHARGE_REQUEST = 0x360
    DEYE_EXTREMES = 0x361
    DEYE_VERSION = 0x363
    DEYE_PACKS = 0x364
    MODEL_OR_EXTREMES = 0x370
    MODEL_END = 0x371
    PACKS = 0x372
    EXTREMES = 0x373
    LOWEST_CELL_PLACE = 0x374
    HIGHEST_CELL_PLACE = 0x375
    COLDEST_PROBE_PLACE = 0x376
    WARMEST_PROBE_PLACE = 0x377
    ENERGY = 0x378
    RATED_CAPACITY = 0x379
    SERIAL_NUMBER = 0x380
    SERIAL_NUMBER_END = 0x381


FROM_THE_INVERTER = (0x305, 0x306, 0x307)
MAX_DATA = 8

Frames = Mapping[int, bytes]
"""The latest data of each id."""

_UNKNOWN = {"H": 0xFFFF, "h": -0x8000, "I": 0xFFFFFFFF}
_PRINTABLE = re.compile(rb"[ -~]*")


def numbers(data: bytes, layout: str) -> list[int | None]:
    """One number for each `struct` code: `None` if it is marked unknown, or the frame is short."""
    found: list[int | None] = []
    for code in layout:
        size = struct.calcsize(f"<{code}")
        field, data = data[:size], data[size:]
        number = struct.unpack(f"<{code}", field)[0] if len(field) == size else None
        found.append(None if number == _UNKNOWN.get(code) else number)
    return found


def scaled(number: int | None, steps_per_unit: int) -> float | None:
    return None if number is None else number / steps_per_unit


def printable_start(data: bytes) -> str:
    """The text up to the first byte that is no character. Some senders leave stray bytes there."""
    found = _PRINTABLE.match(data)
    return found[0].decode() if found else ""
