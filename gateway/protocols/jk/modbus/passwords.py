"""Masks the passwords on a JK's Modbus, where other programs may read them as registers too."""

from gateway.protocols.base import modbus
from gateway.protocols.base.modbus import ModbusFunction
from gateway.protocols.jk.modbus import frame
from gateway.protocols.jk.modbus.blocks import recognise_block
from gateway.protocols.jk.modbus.registers import locate
from gateway.protocols.jk.records import device_info, record
from gateway.protocols.jk.records.passwords import blanked, conceal_traffic, masked_record
from gateway.protocols.jk.records.record import RecordType

_END_OF_PASSWORDS = max(device_info.PASSWORDS) + device_info.TEXT_SIZE


def conceal(traffic: bytes) -> bytes:
    """The same number of bytes, in which good frames stay good."""
    return conceal_traffic(traffic, frame.FRAMES, masked)


def masked(raw: bytes) -> bytes:
    """An intact frame without any password."""
    if raw.startswith(record.HEADER):
        return masked_record(raw[: record.SIZE]) + raw[record.SIZE :]
    parsed = modbus.parse(raw)
    if not _may_hold_a_password(parsed):
        return raw
    head = parsed.data[: len(parsed.data) - len(parsed.values)]
    return parsed._replace(data=head + blanked(parsed.values)).encode()


def _may_hold_a_password(parsed: modbus.ModbusFrame) -> bool:
    if parsed.function == ModbusFunction.WRITE_REGISTERS and parsed.is_request:
        kind, offset = locate(parsed.start_and_count[0]) or (None, 0)
        return kind is RecordType.DEVICE_INFO and offset < _END_OF_PASSWORDS
    if parsed.function == ModbusFunction.READ_HOLDING_REGISTERS and not parsed.is_request:
        # A reply does not say where it was read.
        return recognise_block(parsed.values) not in {RecordType.SETTINGS, RecordType.CELL_INFO}
    return False
