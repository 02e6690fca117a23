"""Pylontech's command codes and return codes."""

from enum import IntEnum

from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.dialects import BATTERY, PYLONTECH, VERSIONS

VERSION = VERSIONS[PYLONTECH]
GROUP_SIZE = 0x10
MASTER = 2
"""The first address of a group. The modules behind it follow along the link cables."""


class Command(IntEnum):
    READINGS = 0x42
    FLAGS = 0x44
    SETTINGS = 0x47
    PROTOCOL_VERSION = 0x4F
    IDENTITY = 0x51
    INVERTER_LIMITS = 0x92
    SERIAL_NUMBER = 0x93
    FIRMWARE = 0x96
    # The gateway never sends the rest. They are named for `decode`.
    BANK_IDENTITY = 0x60
    BANK_READINGS = 0x61
    BANK_FLAGS = 0x62
    BANK_LIMITS = 0x63
    SET_BAUD_RATE = 0x91
    SET_INVERTER_LIMITS = 0x94
    TURN_OFF = 0x95


BANK_SUMMARIES = range(Command.BANK_IDENTITY, Command.BANK_LIMITS + 1)
_WITHOUT_DATA = (Command.SETTINGS, Command.PROTOCOL_VERSION, Command.IDENTITY)

RETURN_CODES = {
    **ascii_envelope.COMMON_RETURN_CODES,
    0x90: "no module at this address",
    0x91: "no communication between the modules",
}


def request(command: Command, address: int) -> bytes:
    data = b"" if command in _WITHOUT_DATA else bytes([address])
    return ascii_envelope.encode(Envelope(VERSION, address, BATTERY, command, data))


def is_master(address: int) -> bool:
    return address % GROUP_SIZE == MASTER
