"""Scans a link of any kind, or several side by side, within a time limit."""

import asyncio
from collections.abc import Collection, Mapping

from gateway.control.scan.findings import Findings
from gateway.errors import GatewayError
from gateway.links.endpoint import Endpoint

# Starting up and closing the links must fit into 45 s too.
MAX_SECONDS = 41.5


async def scan_all(links: Mapping[Endpoint, Findings]) -> None:
    async with asyncio.TaskGroup() as tasks:
        for endpoint, findings in links.items():
            tasks.create_task(scan_link(endpoint, findings))


async def scan_link(
    endpoint: Endpoint, findings: Findings, leave_alone: Collection[str] = ()
) -> None:
    """Whatever goes wrong becomes a note. `leave_alone` are Bluetooth addresses."""
    try:
        async with asyncio.timeout(MAX_SECONDS):
            if endpoint.kind == "ble":
                from gateway.control.scan.ble import scan_ble

                await scan_ble(endpoint, findings, leave_alone)
            elif endpoint.kind == "can":
                from gateway.control.scan.can import CanScan

                await CanScan(endpoint, findings).run()
            else:
                from gateway.control.scan.wire import scan_wire

                await scan_wire(endpoint, findings)
    except TimeoutError:
        findings.notes.append("the time ran out before everything had been tried")
    except GatewayError as error:
        findings.notes[:] = [str(error)]
    findings.show_progress(f"{len(findings.devices) or 'nothing'} found")
