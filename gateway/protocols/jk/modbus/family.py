"""The registry entry of JK's Modbus protocol."""

from gateway.protocols.base.family import Family
from gateway.protocols.jk.modbus import frame
from gateway.protocols.jk.modbus.driver import JkModbusDriver
from gateway.protocols.jk.modbus.explain import decode
from gateway.protocols.jk.modbus.frame import ALL_TRIGGERS
from gateway.protocols.jk.modbus.passwords import conceal
from gateway.protocols.jk.modbus.registers import SETTINGS
from gateway.protocols.jk.records.cell_info import QUANTITIES
from gateway.protocols.jk.records.record import HEADER, RecordType


class JkModbusFamily(Family):
    def describe_master(self, frame: bytes) -> str | None:
        if frame not in ALL_TRIGGERS and not frame.startswith(HEADER):
            return None
        return (
            "a JK master is polling its packs here; jk-modbus reads them by listening, and "
            "writes need Bluetooth or a pack's RS485-1 socket"
        )


FAMILY = JkModbusFamily(
    name="jk-modbus",
    manufacturer="JK",
    links=("serial", "tcp"),
    driver=JkModbusDriver,
    decode=decode,
    settings=SETTINGS,
    own_quantities=QUANTITIES,
    baudrates=(115200,),
    addresses=frame.ADDRESSES,
    usual_addresses=(*range(1, 16), 0),
    probed_last=True,
    bytes_per_reading=len(frame.trigger(1, RecordType.CELL_INFO)) + frame.REPLY_SIZE,
    pauses_per_reading=JkModbusDriver.gap,
    conceal=conceal,
)
