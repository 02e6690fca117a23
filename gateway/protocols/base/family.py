"""All that the rest of the gateway knows about a family."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, cast

from gateway.links.can_frame import CanFilter
from gateway.links.endpoint import Endpoint, Gatt, LinkKind
from gateway.links.factory import make_link
from gateway.links.link import Link
from gateway.model.quantities import Quantity
from gateway.model.setting import Setting
from gateway.protocols.base.driver import BusAddress, Driver, Mode
from gateway.protocols.base.message import Message
from gateway.protocols.base.own_keys import OwnKey

if TYPE_CHECKING:
    from gateway.links.ble_adapter import Sighting
    from gateway.protocols.base.simulator import Simulator

BITS_PER_BYTE = 10


@dataclass(frozen=True, kw_only=True)
class Family:
    """A protocol as the registry offers it: its links, driver, decoder, settings and keys."""

    name: str
    manufacturer: str | None
    links: tuple[LinkKind, ...]
    driver: type[Driver]
    decode: Callable[[Iterable[bytes]], Iterable[Message]]
    """Goes through the pieces once, and yields as it goes: a log can be of any size."""
    settings: tuple[Setting, ...] = ()
    own_quantities: tuple[Quantity, ...] = ()
    """The keys of a reading's `extra` that are sensors."""
    own_keys: tuple[OwnKey, ...] = ()
    gatt: Gatt | None = None
    ble_names: tuple[str, ...] = ()
    """How its advertised names begin."""
    baudrates: tuple[int, ...] = ()
    """The default first, then the others that `scan` tries."""
    bitrates: tuple[int, ...] = (250000,)
    """The same for CAN."""
    addresses: Collection[int] = ()
    """Empty if packs cannot be told apart on one wire."""
    usual_addresses: Sequence[int] = (0,)
    """The default first, then the others that `scan` tries."""
    ble_addresses: Sequence[int] = ()
    """For a module that answers for several packs: their addresses, the default first."""
    probed_last: bool = False
    """Whether `scan` tries it only where nothing else has answered. See `Driver.probe_by_write`."""
    scan_hint: str = ""
    """What to try when `scan` hears only other devices' frames."""
    bytes_per_reading: int = 0
    pauses_per_reading: float = 0
    conceal: Callable[[bytes], bytes] | None = None
    """Takes secrets out of raw traffic before it is shown or saved."""

    @property
    def mode(self) -> Mode:
        return self.driver.usual_mode

    @property
    def offers_history(self) -> bool:
        return self.driver.history is not Driver.history

    def seconds_per_reading(self, baudrate: int | None) -> float:
        """How long one reading of a 16-cell pack occupies a wire."""
        rate = baudrate or next(iter(self.baudrates), None)
        sending = self.bytes_per_reading * BITS_PER_BYTE / rate if rate else 0
        return sending + self.pauses_per_reading

    def link(self, endpoint: Endpoint, bus_addresses: Sequence[BusAddress]) -> Link:
        """A link, not yet open, that reaches these devices."""
        filters = [each for address in bus_addresses for each in self.can_filters(address)]
        link = make_link(endpoint, self.gatt, filters)
        link.listen_only |= self.mode is Mode.LISTENING
        return link

    def can_filters(self, bus_address: BusAddress) -> list[CanFilter]:
        """The CAN frames that a device's driver needs."""
        return []

    def can_id_of(self, data: bytes) -> int:
        """The likely id of a CAN frame that a log gives without one."""
        return 0

    def recognise(self, sighting: "Sighting") -> BusAddress | None:
        """Whether an advertisement is worth a probe. Only a valid reply settles the family."""
        services = {uuid[4:8] for uuid in sighting[1].service_uuids}
        is_named = (sighting[1].local_name or "").startswith(self.ble_names)
        is_likely = self.gatt and (is_named or self.gatt.service in services)
        return BusAddress(self.usual_addresses[0]) if is_likely else None

    def addresses_to_scan(self, found: Collection[int]) -> Sequence[int]:
        """The addresses that `scan` asks on a wire, given those that have answered so far."""
        return self.usual_addresses

    def describe_master(self, frame: bytes) -> str | None:
        """Who sends this frame, if it is a request in this protocol, and what the owner can do."""
        return None

    def check(self, bus_address: BusAddress) -> None:
        """Raise `UsageError`, beginning with the key at fault, if the device cannot be run."""

    def clash(self, first: BusAddress, second: BusAddress) -> str | None:
        """Why two of this family's devices cannot share a link, and the fix."""
        if first.address == second.address:
            return f"both have address {first.address}; give each its own address"
        return None

    def describe(self, bus_address: BusAddress) -> str | None:
        """Where a device is on its wire, in words."""
        return f"address {bus_address.address}" if self.addresses else None

    def simulator(self) -> "type[Simulator] | None":
        """The class named SIMULATOR in `simulator.py` beside the driver."""
        package = self.driver.__module__.rpartition(".")[0]
        return cast("type[Simulator]", import_module(f"{package}.simulator").SIMULATOR)
