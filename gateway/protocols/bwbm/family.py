"""The registry entry of BWBM, and its frames explained for `decode`."""

from functools import partial
from typing import Any

from gateway.links.endpoint import Gatt
from gateway.protocols.base.family import Family
from gateway.protocols.base.fields import text
from gateway.protocols.base.message import Message, messages, name_of
from gateway.protocols.bwbm import frame, records
from gateway.protocols.bwbm.driver import BwbmDriver
from gateway.protocols.bwbm.frame import Function
from gateway.protocols.bwbm.settings import SETTINGS
from gateway.protocols.bwbm.telemetry import PARTS, build_reading, decode_part


def _explain(raw: bytes) -> Message:
    address, function, data = frame.parse(raw)
    name = name_of(Function, function)
    fields: dict[str, Any] = {"address": address}
    reply = partial(Message, raw, f"{name} reply")
    if not data:
        return Message(raw, f"{name} request" if function else name, fields=fields)
    if function == Function.FULL_STATUS or function in PARTS:
        return reply(fields=fields, reading=build_reading(decode_part(function, data)))
    match function:
        case Function.PRODUCT:
            return reply(fields=fields, info=records.decode_product(data))
        case Function.SERIAL_NUMBER:
            return reply(fields=fields | {"serial_number": text(data)})
        case Function.READ_CLOCK:
            return reply(fields=fields | {"clock": records.decode_clock(data)})
        case Function.HISTORY if record := records.decode_record(data)[0]:
            return reply(fields=fields | {"recorded": record.time}, reading=record.reading)
    return Message(raw, name, fields=fields | {"data": data.hex(" ")})


FAMILY = Family(
    name="bwbm",
    manufacturer="BWBM",
    links=("ble", "serial", "tcp"),
    driver=BwbmDriver,
    decode=partial(messages, frame.FRAMES, _explain),
    settings=SETTINGS,
    gatt=Gatt(service="ffe0", notify="ffe1", write="ffe1"),
    ble_names=("BWBM",),
    baudrates=(9600,),
    addresses=range(256),
    usual_addresses=(0x10, *range(0x11, 0x20)),
    bytes_per_reading=66,
    pauses_per_reading=BwbmDriver.gap,
)
