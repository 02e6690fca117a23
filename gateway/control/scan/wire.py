"""Scans a serial port or a TCP converter: it listens first, and asks only on a free wire."""

from gateway import protocols
from gateway.control.scan.findings import Findings
from gateway.control.scan.wire_asking import WireAsking
from gateway.control.scan.wire_listening import WireListening
from gateway.control.scan.wire_prober import BusTaken
from gateway.links.endpoint import Endpoint
from gateway.links.lock import device_lock


async def scan_wire(endpoint: Endpoint, findings: Findings) -> None:
    """On an endpoint that is `listen_only`, nothing is asked even if the wire is free."""
    listening = WireListening(endpoint, findings)
    with device_lock(endpoint.name, endpoint.target):
        if not await listening.is_free():
            await listening.overhear()
        elif endpoint.listen_only:
            findings.notes.append("the wire is silent; a pack here answers only when it is asked")
        else:
            try:
                await WireAsking(endpoint, findings).run()
            except BusTaken as taken:
                _drop_packs_that_must_be_asked(findings)
                await listening.note_master(taken.baudrate, taken.frame)
                await listening.overhear()


def _drop_packs_that_must_be_asked(findings: Findings) -> None:
    """Once configured, they would be polled on a bus that has a master."""
    findings.devices[:] = [
        device
        for device in findings.devices
        if protocols.family(str(device["protocol"])).driver.can_listen
    ]
