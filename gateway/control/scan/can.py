"""Scans a CAN bus: it listens first at each bit rate, and sends only where no stranger is heard."""

import asyncio
from contextlib import ExitStack
from dataclasses import replace

from gateway import protocols
from gateway.control.scan.findings import DeviceTable, Findings, opened, probe
from gateway.control.scan.ports import stable_path
from gateway.errors import DeviceError, LinkError, SendingBlocked
from gateway.links.can_adapters import LISTEN_ONLY_OPTIONS, RATE_SET_BY_SYSTEM
from gateway.links.can_frame import split_frame
from gateway.links.endpoint import Endpoint
from gateway.links.factory import make_link
from gateway.links.link import Link, Listener
from gateway.links.lock import device_lock
from gateway.protocols.base.bus_monitor import LISTEN_TIME
from gateway.protocols.base.driver import BusAddress, Mode
from gateway.protocols.base.family import Family

MAX_IDS_SHOWN = 8
_DEFAULT_IDS = BusAddress()


class _IdRecorder(Listener):
    """Notes the ids on a link, and stops all sending once one of them is a stranger's."""

    def __init__(self, own_ids: set[int]) -> None:
        self.ids: set[int] = set()
        self._own_ids = own_ids

    def on_data(self, data: bytes) -> None:
        self.ids.add(split_frame(data)[0])

    def before_send(self, data: bytes) -> None:
        if not self.ids <= self._own_ids:
            raise SendingBlocked("another device is using this bus")


class CanScan:
    """An endpoint without a speed is tried at every family's bit rates."""

    def __init__(self, endpoint: Endpoint, findings: Findings) -> None:
        self._endpoint = endpoint
        self._findings = findings
        self._families = [family for family in protocols.families() if "can" in family.links]
        self._ids_by_rate: dict[int, set[int]] = {}
        self._failures: list[str] = []

    async def run(self) -> None:
        filters = [each for family in self._families for each in family.can_filters(_DEFAULT_IDS)]
        with ExitStack() as locks:
            for name in self._endpoint.lock_names(filters):
                locks.enter_context(device_lock(name, self._endpoint.target))
            for bitrate in self._bitrates():
                await self._listen(bitrate)
            for family in self._families:
                await self._try(family)
        if not self._findings.devices:
            self._findings.notes += self._diagnosis()

    @property
    def _heard(self) -> set[int]:
        return set().union(*self._ids_by_rate.values())

    def _bitrates(self) -> list[int]:
        if self._endpoint.speed:
            return [self._endpoint.speed]
        rates = sorted({rate for each in self._families for rate in each.bitrates}, reverse=True)
        return rates[:1] if self._endpoint.via in RATE_SET_BY_SYSTEM else rates

    async def _listen(self, bitrate: int) -> None:
        link = make_link(replace(self._endpoint, speed=bitrate, listen_only=True))
        link.listeners.append(recorder := _IdRecorder(set()))
        self._findings.show_progress(f"listening{self._at_rate(bitrate)}")
        async with opened(link):
            await asyncio.sleep(LISTEN_TIME)
            if link.lost:
                raise LinkError(*link.lost.args)
        self._ids_by_rate[bitrate] = recorder.ids

    async def _try(self, family: Family) -> None:
        own_ids = _ids_of(family)
        heard_at = [rate for rate, ids in self._ids_by_rate.items() if ids & own_ids]
        endpoint = replace(self._endpoint, speed=self._bitrate_for(family, heard_at))
        is_asked = family.mode is not Mode.LISTENING
        if is_asked and self._heard <= own_ids and not endpoint.listen_only:
            await self._probe(make_link(endpoint), family)
        elif heard_at:
            is_found = await self._probe(make_link(replace(endpoint, listen_only=True)), family)
            if not is_found and len(self._heard) == 1 and not endpoint.listen_only:
                await self._probe_acknowledging(endpoint, family)

    def _bitrate_for(self, family: Family, heard_at: list[int]) -> int:
        """Some adapters pass frames whatever rate is set. The family's usual one is named then."""
        if self._endpoint.speed or self._endpoint.via in RATE_SET_BY_SYSTEM or not heard_at:
            return self._endpoint.speed or family.bitrates[0]
        return next((rate for rate in family.bitrates if rate in heard_at), heard_at[0])

    async def _probe_acknowledging(self, endpoint: Endpoint, family: Family) -> None:
        """A battery that is alone on its bus repeats one frame until something acknowledges it."""
        if endpoint.via in LISTEN_ONLY_OPTIONS:
            link = make_link(endpoint)
            link.listen_only = True  # the adapter acknowledges, and the link still cannot send
            if await self._probe(link, family):
                self._findings.devices[-1]["listen_only"] = False

    async def _probe(self, link: Link, family: Family) -> bool:
        bitrate = link.endpoint.speed or 0
        self._findings.show_progress(f"{family.name}{self._at_rate(bitrate)}")
        link.listeners.append(recorder := _IdRecorder(own_ids := _ids_of(family)))
        async with opened(link):
            try:
                await probe(link, family, _DEFAULT_IDS)
            except DeviceError as error:
                only_others = recorder.ids and recorder.ids.isdisjoint(own_ids)
                others = f"{_only_others(recorder.ids)}; {family.scan_hint}"
                self._failures.append(others if only_others else str(error))
                return False
        self._findings.devices.append({"protocol": family.name} | _keys(link.endpoint))
        return True

    def _at_rate(self, bitrate: int) -> str:
        return "" if self._endpoint.via in RATE_SET_BY_SYSTEM else f" at {bitrate} bit/s"

    def _diagnosis(self) -> list[str]:
        if self._failures:
            silence = [] if self._heard else ["no frame came unasked"]
            return [*silence, *dict.fromkeys(self._failures)]
        if not self._heard:
            return ["the bus is silent; check the wires and their termination"]
        hints = [f"for {each.name}: {each.scan_hint}" for each in self._families if each.scan_hint]
        sent_nothing = "they may be an inverter's, so the scan does not transmit"
        return [f"{_only_others(self._heard)}; {sent_nothing}", *hints]


def _ids_of(family: Family) -> set[int]:
    return {each.can_id for each in family.can_filters(_DEFAULT_IDS)}


def _only_others(ids: set[int]) -> str:
    shown = ", ".join(f"0x{can_id:X}" for can_id in sorted(ids)[:MAX_IDS_SHOWN])
    return f"only other frames came, on {shown}"


def _keys(endpoint: Endpoint) -> DeviceTable:
    channel = stable_path(endpoint.target) if endpoint.is_path else endpoint.target
    return {"can": channel, "can_interface": endpoint.via or "", "bitrate": endpoint.speed or 0}
