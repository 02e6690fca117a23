"""The driver for a Seplos V2 in its binary protocol."""

from collections.abc import Collection, Mapping

from gateway.model import Reading, Setting, Value
from gateway.model.battery import Health
from gateway.model.setting import Snapshot
from gateway.model.values import Choice
from gateway.protocols.base.driver import BusAddress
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
        self.leads_bank = None
        self._has_old_commands = False

    async def read(self) -> Reading:
        return self._note(await self._ask(Command.PACK_DATA, self._pack, decode_pack))

    async def read_bank(self) -> Reading | None:
        is_trial = self.leads_bank is None
        if is_trial:
            self.leads_bank = False
        [totals] = await self._ask(Command.BANK_DATA, b"", lambda data: [decode_bank(data)])
        # A slave answers with its own values, and so does a master that has lost its slaves.
        if not totals or totals.extra["address"] or len(totals.extra["packs_online"]) < 2:
            return None
        self.leads_bank = True
        return totals

    async def refresh_info(self) -> None:
        info, _ = await self._ask(Command.IDENTITY, b"", decode_identity)
        slaves = info.extra["slave_count"]
        self._has_old_commands = slaves is None
        self.leads_bank = (self.leads_bank or None) if slaves is None else slaves > 0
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
