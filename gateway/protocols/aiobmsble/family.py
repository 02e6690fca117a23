"""The registry entry of the aiobmsble models. It imports without the library."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NoReturn

from gateway.errors import UsageError
from gateway.links.endpoint import Endpoint
from gateway.links.link import Link
from gateway.protocols.aiobmsble import KEYS, MODEL, SECRET, catalogue
from gateway.protocols.aiobmsble.driver import LibraryDriver
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family

if TYPE_CHECKING:
    from gateway.links.ble_adapter import Sighting

_MAX_SECRET_SIZE = 32


class LibraryFamily(Family):
    def link(self, endpoint: Endpoint, bus_addresses: Sequence[BusAddress]) -> Link:
        from gateway.protocols.aiobmsble.link import LibraryLink

        [bus_address] = bus_addresses
        model = bus_address[MODEL] and catalogue.named(bus_address[MODEL])
        return LibraryLink(endpoint, model, _secret_of(bus_address))

    def recognise(self, sighting: "Sighting") -> BusAddress | None:
        if catalogue.why_unavailable() or not (models := catalogue.matching(sighting)):
            return None
        # With several, opening the link names them and asks for a choice.
        return BusAddress(own_keys={MODEL.name: models[0]} if len(models) == 1 else {})

    def check(self, bus_address: BusAddress) -> None:
        if reason := catalogue.why_unavailable():
            raise UsageError(f"protocol aiobmsble {reason}")
        if bus_address[MODEL]:
            catalogue.named(bus_address[MODEL])
        secret = _secret_of(bus_address)
        if len(secret) > _MAX_SECRET_SIZE or not (secret.isascii() and secret.isprintable()):
            raise UsageError(f"secret must be at most {_MAX_SECRET_SIZE} ASCII characters.")

    def simulator(self) -> None:
        return None


def _secret_of(bus_address: BusAddress) -> str:
    return str(secret.get_secret_value()) if (secret := bus_address[SECRET]) else ""


def _decode(_: Iterable[bytes]) -> NoReturn:
    raise UsageError("aiobmsble frames cannot be decoded: the library reads only a live BMS.")


FAMILY = LibraryFamily(
    name="aiobmsble",
    manufacturer=None,
    links=("ble",),
    driver=LibraryDriver,
    decode=_decode,
    own_keys=KEYS,
)
