"""Scans several links side by side."""

import asyncio
from collections.abc import Mapping

from gateway.control.scan.can import scan_can
from gateway.control.scan.findings import Findings
from gateway.control.scan.wire import WireScan
from gateway.errors import GatewayError
from gateway.links.endpoint import Endpoint

# Starting up and closing the links must fit into half a minute too.
MAX_SECONDS = 25.0


async def scan_all(links: Mapping[Endpoint, Findings]) -> None:
    async with asyncio.TaskGroup() as tasks:
        for endpoint, findings in links.items():
            tasks.create_task(_scan(endpoint, findings))


async def _scan(endpoint: Endpoint, findings: Findings) -> None:
    try:
        async with asyncio.timeout(MAX_SECONDS):
            if endpoint.kind == "ble":
                from gateway.control.scan.ble import scan_ble

                await scan_ble(endpoint.via, findings)
            elif endpoint.kind == "can":
                await scan_can(endpoint, findings)
            else:
                await WireScan(endpoint, findings).run()
    except TimeoutError:
        if findings.devices or not findings.notes:
            findings.notes.append("the time ran out before everything had been tried")
    except GatewayError as error:
        findings.notes[:] = [str(error)]
    findings.show_progress(f"{len(findings.devices) or 'nothing'} found")
