"""Scans Bluetooth.

An advertised name or service only selects the families to try, since other makes use the same.
"""

import asyncio
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from gateway.control.scan.ble_matches import Candidate, candidates
from gateway.control.scan.findings import DeviceTable, Findings, opened, probe
from gateway.errors import DeviceError, GatewayError
from gateway.links.ble_adapter import Adapter, Sighting
from gateway.links.endpoint import Endpoint
from gateway.links.lock import device_lock

_LISTEN_FOR = 5.0
_INVISIBLE = "come closer, and close the phone app, since a BMS is invisible while it is connected"


async def survey(adapter_name: str | None) -> list[Sighting]:
    """Everything that advertises, the strongest signal first. It connects to nothing."""
    sightings = await Adapter(adapter_name).survey(_LISTEN_FOR)
    return sorted(sightings, key=lambda sighting: -sighting[1].rssi)


async def scan_ble(endpoint: Endpoint, findings: Findings, leave_alone: Collection[str]) -> None:
    """Ask the pack at the endpoint's address, or every likely one if it has no address."""
    findings.show_progress("listening for advertisements")
    sightings = [
        sighting
        for sighting in await survey(endpoint.via)
        if endpoint.target in {"", sighting[0].address} and sighting[0].address not in leave_alone
    ]
    likely = [(sighting, found) for sighting in sightings if (found := candidates(sighting))]
    if not likely:
        findings.notes.append(_why_none(endpoint.target, len(sightings)))
    async with asyncio.TaskGroup() as tasks:
        for (device, advertisement), matches in likely:
            # Taking turns, since there may be more packs than the adapter has connections.
            pack = replace(endpoint, target=device.address, keep_connected=False)
            tasks.create_task(_identify(pack, advertisement.local_name, matches, findings))


def _why_none(address: str, seen: int) -> str:
    if not address:
        return f"{seen or 'no'} devices were seen, and none looks like a BMS; {_INVISIBLE}"
    if seen:
        return f"{address} advertises like no BMS that is known; it may need the aiobmsble extra"
    return f"{address} was not seen; {_INVISIBLE}"


async def _identify(
    endpoint: Endpoint, name: str | None, matches: list[Candidate], findings: Findings
) -> None:
    who = f"{endpoint.target} ({name})" if name else endpoint.target
    findings.notes.append(note := f"{who} was seen, but did not answer before the time ran out")
    failure = None
    for candidate in matches:
        findings.show_progress(f"asking {who} as {candidate.family.name}")
        try:
            addresses = await _ask(endpoint, candidate)
        except DeviceError:
            failure = (
                f"{who} gave no valid reply; it may be another make, or need the aiobmsble extra"
            )
        except GatewayError as error:
            failure = failure or f"{who}: {error}"
        else:
            findings.devices += _tables(endpoint, candidate, addresses)
            failure = None
            break
    findings.notes.remove(note)
    findings.notes += [failure] if failure else []


async def _ask(endpoint: Endpoint, candidate: Candidate) -> Collection[int]:
    family, bus_address, _ = candidate
    with device_lock(endpoint.name, endpoint.target):
        async with opened(family.link(endpoint, [bus_address])) as link:
            with suppress(DeviceError):  # replies get lost
                return await probe(link, family, bus_address)
            return await probe(link, family, bus_address)


def _tables(
    endpoint: Endpoint, candidate: Candidate, addresses: Collection[int]
) -> list[DeviceTable]:
    """One table for the pack, or one for each pack that its module answers for."""
    optional = {**candidate.bus_address.own_keys, "adapter": endpoint.via}
    table: DeviceTable = {"protocol": candidate.family.name, "ble": endpoint.target}
    table |= {key: value for key, value in optional.items() if value}
    if set(addresses) == {candidate.bus_address.address}:
        return [table]
    return [table | {"address": address} for address in sorted(addresses)]
