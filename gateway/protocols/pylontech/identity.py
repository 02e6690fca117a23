"""What a Pylontech says that it is (51H, 93H, 96H)."""

from gateway.model import DeviceInfo
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.fields import Fields, require, text
from gateway.protocols.pylontech.telemetry import require_own

IDENTITY_SIZE, SERIAL_NUMBER_SIZE, FIRMWARE_SIZE = 32, 17, 6


def decode_identity(reply: Envelope) -> DeviceInfo:
    require(len(reply.data) == IDENTITY_SIZE, "it is not an identity")
    model, major, minor, maker = Fields(reply.data).unpack("10s2B20s")
    return DeviceInfo(
        manufacturer=text(maker.rstrip(b"- \0")), model=text(model), firmware=f"{major}.{minor}"
    )


def decode_serial_number(reply: Envelope) -> DeviceInfo:
    require(len(reply.data) == SERIAL_NUMBER_SIZE, "it is not a serial number")
    require_own(reply, reply.data[0])
    stored = reply.data[1:].rstrip(b"\xff")
    # A Dyness sends bytes that are no text.
    return DeviceInfo(serial_number=text(stored) if stored.isascii() else None)


def decode_firmware(reply: Envelope) -> DeviceInfo:
    require(len(reply.data) == FIRMWARE_SIZE, "it is not a firmware version")
    require_own(reply, reply.data[0])
    return DeviceInfo(firmware=f"{reply.data[1]}.{reply.data[2]}")
