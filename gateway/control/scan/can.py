"""Scans a CAN bus."""

from contextlib import ExitStack

from gateway import protocols
from gateway.control.scan.findings import DeviceTable, Findings, opened, probe
from gateway.control.scan.ports import stable_path
from gateway.errors import DeviceError
from gateway.links.can_frame import split_frame
from gateway.links.endpoint import Endpoint
from gateway.links.factory import make_link
from gateway.links.lock import device_lock
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family

MAX_IDS_SHOWN = 8


async def scan_can(endpoint: Endpoint, findings: Findings) -> None:
    bus_address, ids = BusAddress(), set[int]()
    families = [family for family in protocols.families() if "can" in family.links]
    filters = [each for family in families for each in family.can_filters(bus_address)]

    def note_id(direction: str, frame: bytes) -> None:
        if direction == "rx":
            ids.add(split_frame(frame)[0])

    with ExitStack() as locks:
        for name in endpoint.lock_names(filters):
            locks.enter_context(device_lock(name, endpoint.target))
        findings.show_progress("opening")
        async with opened(make_link(endpoint)) as link:
            link.tap = note_id
            for family in families:
                findings.show_progress(f"{family.name} at {endpoint.speed} bit/s")
                try:
                    await probe(link, family, bus_address)
                except DeviceError as error:
                    own_ids = {each.can_id for each in family.can_filters(bus_address)}
                    only_others = ids and ids.isdisjoint(own_ids)
                    findings.notes.append(_others(ids, family) if only_others else str(error))
                else:
                    findings.devices.append({"protocol": family.name} | _keys(endpoint))


def _others(ids: set[int], family: Family) -> str:
    shown = ", ".join(f"0x{can_id:X}" for can_id in sorted(ids)[:MAX_IDS_SHOWN])
    return f"only other frames came, on {shown}; {family.scan_hint}"


def _keys(endpoint: Endpoint) -> DeviceTable:
    channel = stable_path(endpoint.target) if endpoint.is_path else endpoint.target
    return {"can": channel, "can_interface": endpoint.via or "", "bitrate": endpoint.speed or 0}
