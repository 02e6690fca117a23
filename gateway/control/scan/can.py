"""Scans a CAN bus."""

from gateway import protocols
from gateway.control.scan.findings import DeviceTable, Findings, opened, probe
from gateway.control.scan.ports import stable_path
from gateway.errors import DeviceError
from gateway.links.can_frame import split_frame
from gateway.links.endpoint import Endpoint
from gateway.links.factory import make_link
from gateway.links.lock import device_lock
from gateway.protocols.base.driver import BusAddress

MAX_IDS_SHOWN = 8


async def scan_can(endpoint: Endpoint, findings: Findings) -> None:
    bus_address, ids = BusAddress(), set[int]()

    def note_id(direction: str, frame: bytes) -> None:
        if direction == "rx":
            ids.add(split_frame(frame)[0])

    with device_lock(endpoint.lock_name(bus_address.can_data_id), endpoint.target):
        findings.show_progress("opening")
        async with opened(make_link(endpoint)) as link:
            link.tap = note_id
            for family in protocols.families():
                if "can" not in family.links:
                    continue
                findings.show_progress(f"{family.name} at {endpoint.speed} bit/s")
                try:
                    await probe(link, family, bus_address)
                except DeviceError as error:
                    only_others = ids and bus_address.can_data_id not in ids
                    findings.notes.append(_others(ids) if only_others else str(error))
                else:
                    findings.devices.append({"protocol": family.name} | _keys(endpoint))


def _others(ids: set[int]) -> str:
    shown = ", ".join(f"0x{can_id:X}" for can_id in sorted(ids)[:MAX_IDS_SHOWN])
    return (
        f"only other frames came, on {shown}; if the BMS's ids were changed in its app, "
        "set can_data_id and can_command_id"
    )


def _keys(endpoint: Endpoint) -> DeviceTable:
    channel = stable_path(endpoint.target) if endpoint.is_path else endpoint.target
    return {"can": channel, "can_interface": endpoint.via or "", "bitrate": endpoint.speed or 0}
