"""The registry entry of the inverter's CAN broadcast."""

from gateway.errors import UsageError
from gateway.links.can_frame import CanFilter
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family
from gateway.protocols.inverter_can import CURRENT_SIGN, KEYS
from gateway.protocols.inverter_can.driver import InverterCanDriver
from gateway.protocols.inverter_can.explain import explain
from gateway.protocols.inverter_can.frames import BITRATES, FROM_THE_INVERTER, Id
from gateway.protocols.inverter_can.telemetry import QUANTITIES


class InverterCanFamily(Family):
    """One master speaks for the whole bank, on fixed ids."""

    def can_filters(self, bus_address: BusAddress) -> list[CanFilter]:
        return [CanFilter(int(can_id), is_extended=False) for can_id in (*Id, *FROM_THE_INVERTER)]

    def check(self, bus_address: BusAddress) -> None:
        if not bus_address[CURRENT_SIGN]:
            raise UsageError("current_sign must be 1 or -1.")

    def clash(self, first: BusAddress, second: BusAddress) -> str:
        return "a bus carries one broadcast, for the whole bank; remove one of them"


FAMILY = InverterCanFamily(
    name="inverter-can",
    manufacturer=None,
    links=("can",),
    driver=InverterCanDriver,
    decode=explain,
    own_quantities=QUANTITIES,
    own_keys=KEYS,
    bitrates=BITRATES,
    scan_hint="set the battery to the Pylontech, Victron or SMA protocol",
)
