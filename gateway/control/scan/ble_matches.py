"""Which families an advertisement may belong to, the most specific match first.

A wrong guess costs a connection and two timeouts, and many makes advertise the same service.
"""

from enum import IntEnum, auto
from typing import NamedTuple

from gateway import protocols
from gateway.links.ble_adapter import Sighting
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family


class Evidence(IntEnum):
    """What an advertisement was recognised by, the strongest first."""

    NAME_OR_MAKER = auto()
    LIBRARY_RULES = auto()
    """Such a model also matches some packs of our own families, whose drivers can do more."""
    NAME_AND_SERVICE = auto()
    SERVICE = auto()
    SHARED_SERVICE = auto()
    """Not recognised, but the service is also this family's, and owners rename their packs."""


class Candidate(NamedTuple):
    family: Family
    bus_address: BusAddress
    evidence: Evidence


def candidates(sighting: Sighting) -> list[Candidate]:
    families = [family for family in protocols.families() if "ble" in family.links]
    found = {
        family.name: Candidate(family, bus_address, _evidence(family, sighting))
        for family in families
        if (bus_address := family.recognise(sighting))
    }
    by_service = [each.family for each in found.values() if each.evidence is Evidence.SERVICE]
    services = {family.gatt.service for family in by_service if family.gatt}
    for family in families:
        if family.name not in found and family.gatt and family.gatt.service in services:
            bus_address = BusAddress(family.usual_addresses[0])
            found[family.name] = Candidate(family, bus_address, Evidence.SHARED_SERVICE)
    return sorted(found.values(), key=lambda candidate: candidate.evidence)


def _evidence(family: Family, sighting: Sighting) -> Evidence:
    """Found by leaving parts of the advertisement out, so a family need not declare it."""
    device, advertisement = sighting
    if not family.gatt:
        return Evidence.LIBRARY_RULES
    if family.recognise((device, advertisement._replace(service_uuids=[]))):
        return Evidence.NAME_OR_MAKER
    if family.recognise((device, advertisement._replace(local_name=None))):
        return Evidence.SERVICE
    return Evidence.NAME_AND_SERVICE
