"""PACE's command codes and return codes."""

from enum import IntEnum

from gateway.errors import Declined
from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_traffic import outcome
from gateway.protocols.base.dialects import BATTERY, PACE, VERSIONS

VERSION = VERSIONS[PACE]
LONE, MASTER, MAX_PACKS = 0, 1, 16
ADDRESSES = range(MAX_PACKS + 1)
TIMEOUT = 1.0
LATE_FOR = 15.0
"""How long after a request its reply may still come."""
REFUSED = 0x09


class Command(IntEnum):
    READINGS = 0x42
    FLAGS = 0x44
    PACK_COUNT = 0x90
    CONTROL = 0x99
    CHARGE_SWITCH = 0x9A
    DISCHARGE_SWITCH = 0x9B
    SHUT_DOWN = 0x9C
    HISTORY = 0xA1
    CAPACITIES = 0xA6
    READ_CLOCK = 0xB1
    SET_CLOCK = 0xB2
    FIRMWARE = 0xC1
    SERIAL_NUMBER = 0xC2
    # The groups of settings.
    READ_SLEEP, WRITE_SLEEP = 0xA0, 0xA8
    READ_FULL_CHARGE, WRITE_FULL_CHARGE = 0xAF, 0xAE
    READ_BALANCING, WRITE_BALANCING = 0xB6, 0xB5
    READ_CELL_OVERVOLTAGE, WRITE_CELL_OVERVOLTAGE = 0xD1, 0xD0
    READ_CELL_UNDERVOLTAGE, WRITE_CELL_UNDERVOLTAGE = 0xD3, 0xD2
    READ_PACK_OVERVOLTAGE, WRITE_PACK_OVERVOLTAGE = 0xD5, 0xD4
    READ_PACK_UNDERVOLTAGE, WRITE_PACK_UNDERVOLTAGE = 0xD7, 0xD6
    READ_CHARGE_OVERCURRENT, WRITE_CHARGE_OVERCURRENT = 0xD9, 0xD8
    READ_DISCHARGE_OVERCURRENT, WRITE_DISCHARGE_OVERCURRENT = 0xDB, 0xDA
    READ_OVERTEMPERATURE, WRITE_OVERTEMPERATURE = 0xDD, 0xDC
    READ_UNDERTEMPERATURE, WRITE_UNDERTEMPERATURE = 0xDF, 0xDE
    READ_MOSFET_TEMPERATURE, WRITE_MOSFET_TEMPERATURE = 0xE1, 0xE0
    READ_TRANSIENT_OVERCURRENT, WRITE_TRANSIENT_OVERCURRENT = 0xE3, 0xE2
    READ_SHORT_CIRCUIT, WRITE_SHORT_CIRCUIT = 0xE5, 0xE4
    READ_AMBIENT_TEMPERATURE, WRITE_AMBIENT_TEMPERATURE = 0xE7, 0xE6
    READ_INVERTER_PROTOCOLS, WRITE_INVERTER_PROTOCOLS = 0xEB, 0xEC
    READ_CURRENT_LIMITER, WRITE_CURRENT_LIMITER = 0xED, 0xEE


RETURN_CODES = {**ascii_envelope.COMMON_RETURN_CODES, REFUSED: "refused"}


def request(command: int, address: int, data: bytes = b"") -> bytes:
    return ascii_envelope.encode(Envelope(VERSION, address, BATTERY, command, data))


def require_success(command: int, return_code: int) -> None:
    if not return_code:
        return
    message = f"the BMS declined {command:02X}H: {outcome(return_code, RETURN_CODES)}"
    if return_code == REFUSED and command in {Command.CHARGE_SWITCH, Command.DISCHARGE_SWITCH}:
        message += (
            "; a PACE opens neither switch while the other is turned off, or while the current "
            "flows the other way"
        )
    raise Declined(message)
