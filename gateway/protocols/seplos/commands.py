"""Seplos command codes and return codes."""

from enum import IntEnum

from gateway.errors import Declined
from gateway.protocols.base.ascii_envelope import COMMON_RETURN_CODES, Envelope

# The binary protocol has the same fields as the ASCII one.
Frame = Envelope

REQUEST = 0x46
NO_DATA = 0x07
WIRED_VERSION = 0x20


class Command(IntEnum):
    TELEMETRY = 0x42
    ALARMS = 0x44
    REMOTE_CONTROL = 0x45
    READ_PARAMETERS = 0x47
    SINGLE_PARAMETER = 0x49
    HISTORY = 0x4B
    READ_CLOCK = 0x4D
    SET_CLOCK = 0x4E
    PROTOCOL_VERSION = 0x4F
    IDENTITY = 0x51
    MASTER_POLL = 0x5A
    PACK_DATA = 0x61
    BANK_DATA = 0x62
    CAN_PROTOCOL = 0x63
    RS485_PROTOCOL = 0x64
    GROUP_AND_NUMBER = 0x65
    WRITE_PARAMETERS = 0xA1


_RETURN_CODES = {
    **COMMON_RETURN_CODES,
    NO_DATA: "no data",
    0xE1: "invalid request",
    0xE2: "command failed",
    0xE3: "device fault",
    0xE4: "not permitted",
}


def outcome(return_code: int) -> str:
    meaning = _RETURN_CODES.get(return_code, "unknown error") if return_code else "success"
    return f"{meaning} ({return_code:02X}H)"


def require_success(command: Command, return_code: int) -> None:
    if return_code and (command, return_code) != (Command.HISTORY, NO_DATA):
        raise Declined(f"the BMS declined {command:02X}H: {outcome(return_code)}")
