"""The registry entry of JK's Bluetooth protocol."""

import re
from typing import TYPE_CHECKING

from gateway.links.endpoint import Gatt
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family
from gateway.protocols.jk.ble.driver import JkBleDriver
from gateway.protocols.jk.ble.explain import conceal, decode
from gateway.protocols.jk.ble.writes import SETTINGS
from gateway.protocols.jk.records.cell_info import QUANTITIES

if TYPE_CHECKING:
    from gateway.links.ble_adapter import Sighting

_MANUFACTURER_IDS = {0x0B65, 0x4B4A}
_SERVICE = "ffe0"
_SERIAL_NUMBER_AS_NAME = re.compile(r"\d{10,15}(-00)?")


class JkBleFamily(Family):
    def recognise(self, sighting: "Sighting") -> BusAddress | None:
        """Many makes use the same service, and a JK's name is its owner's to change."""
        advertisement = sighting[1]
        name = advertisement.local_name or ""
        has_service = _SERVICE in {uuid[4:8] for uuid in advertisement.service_uuids}
        is_likely = (
            name.startswith(self.ble_names)
            or not _MANUFACTURER_IDS.isdisjoint(advertisement.manufacturer_data)
            or (has_service and _SERIAL_NUMBER_AS_NAME.fullmatch(name))
        )
        return BusAddress() if is_likely else None


FAMILY = JkBleFamily(
    name="jk-ble",
    manufacturer="JK",
    links=("ble",),
    driver=JkBleDriver,
    decode=decode,
    settings=SETTINGS,
    own_quantities=QUANTITIES,
    # The maker's app writes without a response, so every module takes that.
    gatt=Gatt(service=_SERVICE, notify="ffe1", write="ffe1", prefers_no_response=True),
    ble_names=("JK-", "JK_"),
    conceal=conceal,
)
