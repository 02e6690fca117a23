"""The blocks that describe the board: its identity, its inverter protocol and its clock."""

from contextlib import suppress
from datetime import datetime
from typing import Any

from gateway.model import DeviceInfo
from gateway.protocols.base.fields import Fields, text

MAKER = "XZH"
"""How the maker's name begins, unless a reseller has changed it."""


def decode_identity(via: bytes) -> DeviceInfo:
    fields = Fields(via)
    maker, model, version, board, pack = (text(fields.take(size)) for size in (20, 20, 2, 30, 30))
    return DeviceInfo(
        manufacturer=maker,
        model=model,
        firmware=".".join(version) if version else None,
        serial_number=board or pack,
        extra={"pack_serial_number": pack} if pack else {},
    )


def decode_inverter_protocol(pct: bytes) -> dict[str, Any]:
    fields = Fields(pct)
    return {
        "inverter_protocol": int.from_bytes(fields.take(2), "little"),
        "bit_rate": int.from_bytes(fields.take(2)),
        "inverter_name": text(fields.take(32)),
        "protocol_name": text(fields.take(32)),
        "protocol_version": text(fields.take(2)),
    }


def decode_clock(sca: bytes) -> str | None:
    """`None` if it holds no date."""
    with suppress(ValueError):
        return datetime(*Fields(sca, order="<").unpack("H5B")).isoformat()
    return None
