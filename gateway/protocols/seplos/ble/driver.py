"""The driver for a Seplos V2 in its binary protocol."""

import math
from collections.abc import AsyncIterator, Collection, Mapping

from gateway.errors import DeviceError
from gateway.model import Reading, Setting, Value
from gateway.model.battery import Health
from gateway.model.setting import Snapshot
from gateway.model.values import Choice
from gateway.protocols.base.driver import TOTALS, BusAddress, Outcome, PackKey
from gateway.protocols.base.periodic_read import RETRY_SOON, PeriodicRead
from gateway.protocols.seplos.ble import frame
from gateway.protocols.seplos.ble.replies import decode_bank, decode_identity, decode_pack
from gateway.protocols.seplos.commands import REQUEST, Command, Frame, require_success
from gateway.protocols.seplos.controls import GROUP_AND_NUMBER, INVERTER_PROTOCOLS
from gateway.protocols.seplos.driver import SeplosDriver


class SeplosBleDriver(SeplosDriver):
    frames = frame.FRAMES
    gap = 0.05
    timeout = 2.0
    slow_timeout = 5.0

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self.may_report_totals = True
        self._is_master: bool | None = None
        """`None` while only a request for the totals can tell."""
        self._totals = PeriodicRead((0, 0, 0, *RETRY_SOON), every=0, due=math.inf)
        self._has_old_commands = False

    async def read(self) -> Reading:
        return self._note(await self._ask(Command.PACK_DATA, self._pack, decode_pack))

    async def readings(self) -> AsyncIterator[tuple[PackKey, Outcome]]:
        yield self.bus_address.address, await self.read()
        if self.may_report_totals and self._totals.is_due and (totals := await self._read_totals()):
            yield TOTALS, totals

    async def _read_totals(self) -> Reading | None:
        self.may_report_totals = self._is_master = bool(self._is_master)  # a trial is made once
        try:
            [totals] = await self._ask(Command.BANK_DATA, b"", lambda data: [decode_bank(data)])
        except DeviceError:
            self._totals.note_failure()
            raise
        self._totals.note_success()
        # A slave answers with its own values, and so does a master that has lost its slaves.
        if not totals or totals.extra["address"] or len(totals.extra["packs_online"]) < 2:
            return None
        self.may_report_totals = self._is_master = True
        return totals

    async def refresh_info(self) -> None:
        if self._totals.due == math.inf:  # the identity is asked first, as it counts the slaves
            self._totals.reset()
        info, _ = await self._ask(Command.IDENTITY, b"", decode_identity)
        slaves = info.extra["slave_count"]
        self._has_old_commands = slaves is None
        self._is_master = (self._is_master or None) if slaves is None else slaves > 0
        self.may_report_totals = self._is_master is not False
        self.info = await self._with_protocol_version(info)

    async def refresh_settings(self) -> None:
        await super().refresh_settings()
        await self._read_inverter_protocols()

    async def read_values(self, wanted: Collection[Setting]) -> Snapshot:
        current = {}
        if any(setting in INVERTER_PROTOCOLS for setting in wanted):
            current = await self._read_inverter_protocols()
        rest = await super().read_values(wanted)
        return Snapshot({**current, **rest.values}, rest.may_be_tripped)

    async def write(self, changes: Mapping[Setting, Value]) -> None:
        setting, value = next(iter(changes.items()))
        if isinstance(setting.kind, Choice):
            await self._command(Command(setting.at), bytes([setting.kind.encode(value)]))
        elif setting is GROUP_AND_NUMBER:
            await self._command(Command.GROUP_AND_NUMBER, bytes(map(int, str(value).split(","))))
        else:
            await super().write(changes)

    async def _read_inverter_protocols(self) -> dict[str, Value]:
        info, protocols = await self._ask(Command.IDENTITY, b"", decode_identity)
        self.info = self.info or info  # its own reply may have been lost, and it has the chemistry
        return self._learn(protocols)

    def _request(self, command: Command, data: bytes) -> bytes:
        return frame.encode(Frame(frame.VERSION, self.bus_address.address, REQUEST, command, data))

    def _reply_to(self, command: Command, raw: bytes) -> Frame | None:
        reply = frame.parse(raw)
        # A module answers with its own address, whichever was asked for.
        is_foreign = self.bus_address.shares_link and reply.address != self.bus_address.address
        if reply.first_code != command or is_foreign:
            return None
        require_success(command, reply.second_code)
        return reply
