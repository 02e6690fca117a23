"""Scans Bluetooth.

An advertised name or service only selects the families to try, since other makes use the same.
"""

import asyncio
from contextlib import suppress

from gateway import protocols
from gateway.control.scan.findings import Findings, opened, probe
from gateway.errors import DeviceError, GatewayError
from gateway.links.ble_adapter import Adapter, Sighting
from gateway.links.endpoint import Endpoint
from gateway.links.lock import device_lock
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.family import Family

_LISTEN_FOR = 5.0

Candidate = tuple[Family, BusAddress]


async def scan_ble(adapter_name: str | None, findings: Findings) -> None:
    findings.show_progress("listening for advertisements")
    sightings = await Adapter(adapter_name).survey(_LISTEN_FOR)
    sightings.sort(key=lambda sighting: -sighting[1].rssi)
    likely = [(sighting, found) for sighting in sightings if (found := _candidates(sighting))]
    if not likely:
        findings.notes.append(
            f"{len(sightings) or 'no'} devices were seen, and none looks like a BMS; come closer, "
            "and close the phone app, since a BMS is invisible while it is connected"
        )
    async with asyncio.TaskGroup() as tasks:
        for sighting, candidates in likely:
            endpoint = Endpoint("ble", sighting[0].address, via=adapter_name)
            tasks.create_task(_identify(endpoint, sighting[1].local_name, candidates, findings))


def _candidates(sighting: Sighting) -> list[Candidate]:
    families = protocols.families()
    return [
        (family, bus_address) for family in families if (bus_address := family.recognise(sighting))
    ]


async def _identify(
    endpoint: Endpoint, name: str | None, candidates: list[Candidate], findings: Findings
) -> None:
    who = f"{endpoint.target} ({name})" if name else endpoint.target
    findings.notes.append(note := f"{who} was seen, but did not answer before the time ran out")
    failure = None
    for family, bus_address in candidates:
        findings.show_progress(f"asking {who} as {family.name}")
        try:
            await _ask(endpoint, family, bus_address)
        except DeviceError:
            failure = (
                f"{who} gave no valid reply; it may be another make, or need the aiobmsble extra"
            )
        except GatewayError as error:
            failure = failure or f"{who}: {error}"
        else:
            optional = {**bus_address.own_keys, "adapter": endpoint.via}
            keys = {key: value for key, value in optional.items() if value}
            findings.devices.append({"protocol": family.name, "ble": endpoint.target, **keys})
            failure = None
            break
    findings.notes.remove(note)
    findings.notes += [failure] if failure else []


async def _ask(endpoint: Endpoint, family: Family, bus_address: BusAddress) -> None:
    with device_lock(endpoint.name, endpoint.target):
        async with opened(family.link(endpoint, [bus_address])) as link:
            with suppress(DeviceError):  # replies get lost
                return await probe(link, family, bus_address)
            return await probe(link, family, bus_address)
