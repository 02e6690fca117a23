"""The driver for a PACE pack, cabled or relayed."""

import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from gateway.errors import Declined, DeviceError, FrameError, NoReply, Reason, Refused
from gateway.links.link import Link
from gateway.model import DeviceInfo, Reading, Setting, Value
from gateway.model.battery import Health
from gateway.model.reading import HistoryRecord
from gateway.model.setting import Snapshot
from gateway.protocols.base import dialects
from gateway.protocols.base.ascii_driver import AsciiDriver
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_records import ALL_PACKS
from gateway.protocols.base.driver import BusAddress, Outcome, PackKey
from gateway.protocols.base.family import BITS_PER_BYTE
from gateway.protocols.base.fields import require
from gateway.protocols.base.optional_read import OptionalRead
from gateway.protocols.pace import controls, flags, history, identity, settings
from gateway.protocols.pace.board import Board
from gateway.protocols.pace.commands import ADDRESSES, MASTER, Command, request
from gateway.protocols.pace.decoder import PaceOverhearer
from gateway.protocols.pace.port import Port
from gateway.protocols.pace.settings import Group

BAUDRATE = 9600
_LONGEST_FRAME = 4113
_SETTINGS_STEP_TIME = 1.0
_SETTINGS_PASS_TIMEOUT = 120.0
_HISTORY_ATTEMPTS = 3
_MAX_GROUP_SIZE = 16
# The flags hold the buzzer and the limiter's gear.
_SETTINGS_READS = (*settings.BY_READ, Command.READ_CLOCK, Command.FLAGS)


class PaceDriver(AsciiDriver):
    """Readings come through the `Port`. Everything else needs the cable, and uses the `Board`."""

    protocol = dialects.PACE
    overhearer = PaceOverhearer
    gap = 0.1
    master_round = 10.0  # 15 slaves take over 4 s of wire time alone
    always_has_settings = False  # a relayed pack has none

    def __init__(self, bus_address: BusAddress, health: Health) -> None:
        super().__init__(bus_address, health)
        self._address = bus_address.address
        self._port = Port()
        self._optional: defaultdict[int, OptionalRead] = defaultdict(OptionalRead)
        self._values: dict[int, dict[str, Value]] = {}
        """The settings, by the command that reads them."""
        self._unread: list[int] = []
        self._pass_began_at = 0.0
        self._groups_to_write: dict[Group, bytes] = {}

    def attach(self, link: Link) -> None:
        super().attach(link)
        baudrate = min(link.endpoint.speed or BAUDRATE, BAUDRATE)
        self.requester.overtime = _LONGEST_FRAME * BITS_PER_BYTE / baudrate
        self._port = Port.of(link)
        self._port.wiring.add(self._address)
        self._board = Board(self.requester, self._port, self._address)
        self._unread.clear()

    def detach(self, link: Link) -> None:
        super().detach(link)
        self._port.wiring.remove(self._address)

    @property
    def why_read_only(self) -> str | None:
        if self._address not in self._port.wiring.relayed:
            return None
        return (
            f"pack {self._address} is relayed by the master, which passes on only readings, and "
            "would take any other command for itself; connect a cable to this pack's own port"
        )

    def read_requests(self) -> Iterable[bytes]:
        address = self._address
        for command in Command.READINGS, Command.FLAGS:
            for each in ADDRESSES:  # one pack's poll may serve all the others
                yield request(command, each, bytes([each]))
                yield request(command, each, bytes([ALL_PACKS]))
        for read in *settings.BY_READ, Command.READ_CLOCK, Command.FIRMWARE, Command.SERIAL_NUMBER:
            yield request(read, address)
        for index in range(history.MAX_RECORDS):
            yield request(Command.HISTORY, address, index.to_bytes(2))

    async def probe(self) -> Collection[int]:
        return await self._port.probe(self.requester, self._address)

    async def poll(self) -> Reading:
        outcome = (await self._port.poll(self.requester, self._address))[self._address]
        if isinstance(outcome, DeviceError):
            raise outcome
        return outcome

    async def poll_packs(self) -> AsyncIterator[tuple[PackKey, Outcome]]:
        for each in (await self._port.poll(self.requester, self._address)).items():
            yield each

    async def refresh_info(self) -> None:
        await self._learn_wiring()
        if self.why_read_only:
            self.info = DeviceInfo(extra={"relayed": True})
        self._refuse_if_relayed()
        version = await self._read_optional(Command.FIRMWARE, identity.decode_firmware)
        numbers = await self._read_optional(Command.SERIAL_NUMBER, identity.decode_serial_numbers)
        if not version and not numbers:
            raise DeviceError("the BMS does not say what it is")
        info = identity.decode_serial_numbers(numbers) if numbers else DeviceInfo()
        named = identity.decode_firmware(version) if version else DeviceInfo()
        extra = info.extra | {"relayed": False}
        self.info = replace(info, model=named.model, firmware=named.firmware, extra=extra)

    async def refresh_settings(self) -> None:
        self._unread.clear()
        while not await self.read_some_settings():
            pass

    async def read_some_settings(self) -> bool:
        if not self._unread or time.monotonic() - self._pass_began_at > _SETTINGS_PASS_TIMEOUT:
            await self._require_cable()
            self._unread, self._pass_began_at = list(_SETTINGS_READS), time.monotonic()
        ends_at = time.monotonic() + _SETTINGS_STEP_TIME
        while self._unread and time.monotonic() < ends_at:
            await self._refresh(self._unread[0])
            del self._unread[0]
        if not self._unread:
            self.settings = self._all_values()
        return not self._unread

    async def read_values(self, wanted: Collection[Setting]) -> Snapshot:
        await self._require_cable()
        self._groups_to_write = {}
        current = await self._read_groups({settings.GROUP_OF.get(each.name) for each in wanted})
        may_be_tripped = False
        if controls.CLOCK in wanted:
            current |= await self._read_settings(Command.READ_CLOCK)
        if any(setting in controls.IN_THE_FLAGS for setting in wanted):
            codes = await self._port.ask_codes(self.requester, self._address)
            state = flags.decode_flags(codes)
            self._values[Command.FLAGS] = controls.decode_control_byte(flags.control_byte(codes))
            current |= self._values[Command.FLAGS] | state.conduction
            may_be_tripped = state.may_be_tripped or state.extra["full"]
        if self.settings is not None:
            self.settings = self._all_values()
        return Snapshot(current, may_be_tripped)

    async def write(self, changes: Mapping[Setting, Value]) -> None:
        self._refuse_if_relayed()
        setting, value = next(iter(changes.items()))
        if group := settings.GROUP_OF.get(setting.name):
            named = {each.name: value for each, value in changes.items()}
            data = group.encode_write(self._groups_to_write.pop(group), named)
        else:
            data = controls.encode_control(setting, value)
        await self._board.write(setting.at, data)

    def history(self) -> AsyncIterator[HistoryRecord]:
        return history.oldest_first(self._fetch_record)

    def _why_not_overheard(self, frame: Envelope) -> str | None:
        if self._address > MASTER:
            return None
        return "a master asks its slaves here, but never reports itself; use its RS232 port"

    async def _learn_wiring(self) -> None:
        """Only a reading shows whether the pack is cabled or relayed."""
        if self._address not in {*self._port.wiring.senders, *self._port.wiring.relayed}:
            await self.poll()
        await self._port.check_for_relay(self.requester, self._address)

    async def _require_cable(self) -> None:
        await self._learn_wiring()
        self._refuse_if_relayed()

    def _refuse_if_relayed(self) -> None:
        if reason := self.why_read_only:
            raise Refused(reason, Reason.NOT_ALLOWED)

    def _all_values(self) -> dict[str, Value]:
        parts = (self._values.get(command, {}) for command in _SETTINGS_READS)
        return {name: value for part in parts for name, value in part.items()}

    async def _refresh(self, command: int) -> None:
        """Read one part of the settings. A board may lack it, but one lost reply is no proof."""
        read = partial(self._optional[command], partial(self._read_settings, command))
        if await read() is None and await read() is None:
            self._values.pop(command, None)
            if not self._values and _SETTINGS_READS.index(command):
                self._unread.clear()
                raise DeviceError("the BMS gives no settings on this port")

    async def _read_settings(self, command: int) -> dict[str, Value]:
        if command == Command.FLAGS:
            codes = await self._port.ask_codes(self.requester, self._address)
            values = controls.decode_control_byte(flags.control_byte(codes))
        elif command == Command.READ_CLOCK:
            data = await self._board.read(command, controls.decode_clock, ticks=True)
            values = controls.decode_clock_setting(data)
        else:
            group = settings.BY_READ[command]
            values = group.decode(await self._board.read(command, group.decode))
        self._values[command] = values
        return values

    async def _read_groups(self, wanted: set[Group | None]) -> dict[str, Value]:
        """The wanted groups, and those of the board's other groups that they must agree with."""
        current: dict[str, Value] = {}
        for related in settings.RELATED_GROUPS:
            for group in related if wanted.intersection(related) else ():
                if group in wanted:
                    current |= await self._read_group_to_write(group)
                elif self.settings is None or group.read in self._values:
                    with suppress(Declined):
                        current |= await self._read_settings(group.read)
        return current

    async def _read_group_to_write(self, group: Group) -> dict[str, Value]:
        def check(data: bytes) -> None:
            require(0 < len(data) <= _MAX_GROUP_SIZE, "it is not a group of settings")

        data = await self._board.read(group.read, check)
        if len(data) != group.size:
            raise Refused(
                f"this board has {len(data)} bytes in the group {group.read:02X}H, where known "
                f"ones have {group.size}, so the gateway does not write that group",
                Reason.UNSAFE,
            )
        self._groups_to_write[group] = data
        self._values[group.read] = group.decode(data)
        return self._values[group.read]

    async def _read_optional(
        self, command: Command, check: Callable[[bytes], object]
    ) -> bytes | None:
        return await self._optional[command](partial(self._board.read, command, check))

    async def _fetch_record(self, index: int) -> bytes:
        async def fetch() -> bytes:
            if index == 0:  # the newest is read first, and again after every few
                await self._require_cable()
            return await self._board.read(
                Command.HISTORY,
                lambda data: data and history.decode_record(data),
                index.to_bytes(2),
            )

        for _ in range(_HISTORY_ATTEMPTS - 1):
            with suppress(NoReply, FrameError):
                return await fetch()
        return await fetch()
