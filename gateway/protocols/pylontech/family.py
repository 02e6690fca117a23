"""The registry entry of Pylontech."""

from collections.abc import Collection, Sequence

from gateway.protocols.base import dialects
from gateway.protocols.base.family import Family
from gateway.protocols.pylontech.commands import BANK_SUMMARIES, GROUP_SIZE, MASTER
from gateway.protocols.pylontech.decoder import PylontechDecoder
from gateway.protocols.pylontech.driver import ONLY_BANK_SUMMARIES, PylontechDriver
from gateway.protocols.pylontech.settings import SETTINGS
from gateway.protocols.pylontech.telemetry import QUANTITIES

_GROUPS = 8
_SILENT_ADDRESSES_END_A_GROUP = 2


class PylontechFamily(Family):
    def addresses_to_scan(self, found: Collection[int]) -> Sequence[int]:
        """The masters, and the next addresses behind each module that has answered."""
        steps = range(1, _SILENT_ADDRESSES_END_A_GROUP + 1)
        behind = {address + step for address in found for step in steps}
        return sorted({*self.usual_addresses, *behind}.intersection(self.addresses))

    def describe_master(self, frame: bytes) -> str | None:
        if not (envelope := dialects.request_in(frame, self.name)):
            return None
        polling = "an inverter is polling here in Pylontech's protocol"
        if envelope.second_code in BANK_SUMMARIES:
            return f"{polling}, but {ONLY_BANK_SUMMARIES}"
        return f"{polling}; the gateway can only overhear the readings that it asks for"


FAMILY = PylontechFamily(
    name=dialects.PYLONTECH,
    manufacturer="Pylontech",
    links=("serial", "tcp"),
    driver=PylontechDriver,
    decode=PylontechDecoder.decode,
    settings=SETTINGS,
    own_quantities=QUANTITIES,
    baudrates=(115200, 9600),
    addresses=range(MASTER, MASTER + _GROUPS * GROUP_SIZE),
    usual_addresses=range(MASTER, _GROUPS * GROUP_SIZE, GROUP_SIZE),
    bytes_per_reading=322,
    pauses_per_reading=3 * PylontechDriver.gap,
)
