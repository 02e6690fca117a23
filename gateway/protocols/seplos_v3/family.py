"""The registry entry of Seplos V3."""

import re
from typing import TYPE_CHECKING

from gateway.links.endpoint import Gatt
from gateway.protocols.base import modbus
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family
from gateway.protocols.seplos_v3 import blocks
from gateway.protocols.seplos_v3.driver import SeplosV3Driver
from gateway.protocols.seplos_v3.explain import explain
from gateway.protocols.seplos_v3.requests import MASTER
from gateway.protocols.seplos_v3.settings import SETTINGS
from gateway.protocols.seplos_v3.telemetry import MAX_PACKS, QUANTITIES

if TYPE_CHECKING:
    from gateway.links.ble_adapter import Sighting

_BLE_NAME = re.compile(r"SP1?..B|XZHX|CSY")


class SeplosV3Family(Family):
    def recognise(self, sighting: "Sighting") -> BusAddress | None:
        """By name alone, since many makes use the same service."""
        return BusAddress(MASTER) if _BLE_NAME.match(sighting[1].local_name or "") else None

    def describe_master(self, frame: bytes) -> str | None:
        if modbus.crc_fault(frame) or not (request := modbus.parse(frame)).is_request:
            return None
        if blocks.requested(request) not in {blocks.PIA, blocks.PIB, blocks.PIC}:
            return None
        return "a Seplos V3 master is polling its slaves; seplos-v3 reads them by listening"


FAMILY = SeplosV3Family(
    name="seplos-v3",
    manufacturer="Seplos",
    links=("serial", "tcp", "ble"),
    driver=SeplosV3Driver,
    decode=explain,
    settings=SETTINGS,
    own_quantities=QUANTITIES,
    # Some modules drop a write that asks for a response.
    gatt=Gatt(service="fff0", notify="fff1", write="fff2", prefers_no_response=True),
    baudrates=(19200,),
    addresses=range(0x80),
    usual_addresses=range(16),
    ble_addresses=range(MASTER, MASTER + MAX_PACKS),
    bytes_per_reading=145,
    pauses_per_reading=0.18,
)
