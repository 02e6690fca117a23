"""The registry entry of PACE."""

from gateway.protocols.base import dialects
from gateway.protocols.base.family import Family
from gateway.protocols.pace.commands import ADDRESSES, LONE, MASTER, MAX_PACKS
from gateway.protocols.pace.controls import CONTROLS
from gateway.protocols.pace.decoder import PaceDecoder
from gateway.protocols.pace.driver import BAUDRATE, PaceDriver
from gateway.protocols.pace.flags import QUANTITIES
from gateway.protocols.pace.settings import GROUPS


class PaceFamily(Family):
    def describe_master(self, frame: bytes) -> str | None:
        if not dialects.request_in(frame, self.name):
            return None
        return "a PACE master is polling its slaves here; connect to its RS232 port"


FAMILY = PaceFamily(
    name=dialects.PACE,
    manufacturer="PACE",
    links=("serial", "tcp"),
    driver=PaceDriver,
    decode=PaceDecoder.decode,
    settings=(*CONTROLS, *(setting for group in GROUPS for setting in group.settings)),
    own_quantities=QUANTITIES,
    baudrates=(BAUDRATE,),
    addresses=ADDRESSES,
    usual_addresses=(MASTER, LONE, *range(MASTER + 1, MAX_PACKS)),
    bytes_per_reading=304,
    pauses_per_reading=2 * PaceDriver.gap,
)
