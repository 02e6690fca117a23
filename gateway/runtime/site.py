"""Every battery of one gateway, built from the configuration."""

import asyncio
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from gateway.config.layout import DeviceSpec
from gateway.config.schema import BankConfig
from gateway.errors import StoreError, suggestion
from gateway.links.link import Tap
from gateway.model import DeviceInfo, Reading
from gateway.model.battery import BANK_SUFFIX, Battery
from gateway.model.command import Command, Result
from gateway.model.identity import PackIdentity
from gateway.protocols.base.driver import TOTALS, Outcome, PackKey
from gateway.runtime.commands import policy
from gateway.runtime.commands.adopt import ADOPT, AdoptCommands, adopt
from gateway.runtime.commands.queue import CommandQueue
from gateway.runtime.commands.reset_energy import RESET_ENERGY, reset_energy
from gateway.runtime.commands.result_log import ResultLog
from gateway.runtime.identity.known_packs import KnownPacks
from gateway.runtime.outputs import Outputs
from gateway.runtime.polling.bus import Bus
from gateway.runtime.polling.device import DeviceSession
from gateway.runtime.polling.poller import Poller
from gateway.runtime.readings.bank import Bank
from gateway.runtime.readings.energy import Meters
from gateway.runtime.readings.pipeline import PackPipeline, Pipeline
from gateway.store import Store


class Site:
    """Builds and runs the buses, pollers and command queues of all devices."""

    def __init__(
        self,
        links: Sequence[Sequence[DeviceSpec]],
        banks: Mapping[str, BankConfig],
        store: Store,
        tap: Callable[[Sequence[DeviceSpec]], Tap] | None = None,
        *,
        configured: Collection[str] | None = None,
    ) -> None:
        """`configured` are the ids in the configuration, if it has more than are run here."""
        if configured is None:
            configured = {device.id for devices in links for device in devices}
        self.packs = KnownPacks(store, configured)
        self.batteries: dict[str, Battery] = {}
        """Grows when a master first reports its bank."""
        self.outputs = Outputs()
        self.meters = Meters(store)
        self.buses = [Bus(devices, tap(devices) if tap else None) for devices in links]
        self.pollers: dict[str, Poller] = {}
        self.sessions: dict[str, DeviceSession] = {}
        self.pipelines: dict[str, PackPipeline] = {}
        self._result_log = ResultLog()
        self._adoptions = AdoptCommands(self.packs, self._answer)
        self._queues: dict[str, CommandQueue] = {}
        for bus in self.buses:
            for device in bus.devices:
                self._add_pack(device, bus, store)
        self._banks = [
            self._bank(bank_id, bank.name or bank_id, bank.members)
            for bank_id, bank in banks.items()
        ]

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold every device, or raise `DeviceHeld` before anything has been touched."""
        with ExitStack() as locks:
            for bus in self.buses:
                bus.lock_devices(locks)
            yield

    async def run(self) -> None:
        with suppress(StoreError):  # the store reports it, and `packs.run` tries again
            await self.packs.load()
        parts: list[Bus | Poller | CommandQueue | KnownPacks] = [self.packs, *self.buses]
        parts += [*self.pollers.values(), *self._queues.values()]
        async with asyncio.TaskGroup() as tasks:
            for part in parts:
                tasks.create_task(part.run())
            try:
                await asyncio.Future()
            finally:  # at once, since closing a link can take seconds
                self._adoptions.stop()
                self._result_log.end_window()
                for bank in self._banks:
                    bank.stop()
                for pipeline in self.pipelines.values():
                    pipeline.stop()

    def submit(self, device_id: str, command: Command) -> None:
        """Each name in the command gets one result, now or later."""
        if RESET_ENERGY in command.values and device_id in self.batteries:
            for result in reset_energy(self.meters, device_id, command):
                self._answer(device_id, result)
        elif ADOPT in command.values and device_id in self.sessions:
            self._adoptions.submit(self.sessions[device_id], command)
        elif queue := self._queues.get(device_id):
            queue.submit(command)
        elif device_id in self.batteries:
            self.refuse(device_id, command, f"{device_id} is a bank; send commands to its packs.")
        else:
            nearest = suggestion(device_id, self._queues)
            self.refuse(device_id, command, f"There is no device {device_id[:80]!r}{nearest}")

    async def adopt(self, device_id: str) -> PackIdentity:
        """Adopt the pack that answers, whatever the device's `allow`. Raises `GatewayError`."""
        return await adopt(self.sessions[device_id], self.packs)

    def refuse(self, device_id: str, command: Command, reason: str) -> None:
        for result in command.refusals(reason):
            self._answer(device_id, result)

    def _answer(self, device_id: str, result: Result) -> None:
        self._result_log.add(device_id, result)
        self.outputs.notify(lambda output: output.on_result(device_id, result))

    def _add_pack(self, device: DeviceSpec, bus: Bus, store: Store) -> None:
        battery = Battery(
            device.id,
            device.name,
            device.family.name,
            device.stale_after,
            link=str(device.endpoint),
            is_bluetooth=device.endpoint.kind == "ble",
            controls=policy.controls(device),
            own_quantities=device.family.own_quantities,
            takes_commands=bool(device.config.allow),
        )
        session = DeviceSession(device, battery, bus, self.outputs, self.packs)
        self.batteries[device.id], self.sessions[device.id] = battery, session
        self.pipelines[device.id] = PackPipeline(
            battery,
            self.outputs,
            self.meters.meter(device.id),
            health=battery.health,
            identity=session.identity,
            grace=session.grace,
        )
        self.pollers[device.id] = Poller(
            session, self.pipelines[device.id], partial(self._pass_on, bus, device)
        )
        self._queues[device.id] = CommandQueue(session, store, partial(self._answer, device.id))

    def _pass_on(self, bus: Bus, source: DeviceSpec, pack: PackKey, outcome: Outcome) -> bool:
        """Route what one device's poll gave of another pack, or of its whole bank.

        Says whether the totals are in doubt, and should be read again at once.
        """
        for device in bus.devices:
            if device.family is source.family and device.bus_address.address == pack:
                self.pollers[device.id].offer(outcome)
        is_totals = pack == TOTALS and self.sessions[source.id].identity.may_publish
        if not (is_totals and isinstance(outcome, Reading)):
            return False
        totals = self._totals_of(source)
        totals.battery.stale_after = self.batteries[source.id].stale_after  # a slow round
        totals.submit(outcome)
        return totals.wants_another_reading

    def _totals_of(self, device: DeviceSpec) -> PackPipeline:
        """A master's totals get their battery on first sight."""
        if (bank_id := device.id + BANK_SUFFIX) not in self.pipelines:
            info = DeviceInfo(manufacturer=device.family.manufacturer, model="Bank")
            name, protocol = f"{device.name} bank", device.family.name
            battery = Battery(bank_id, name, protocol, device.stale_after, info=info)
            battery.own_quantities = device.family.own_quantities
            meter, health = self.meters.meter(bank_id), self.batteries[device.id].health
            self.batteries[bank_id] = battery
            self.pipelines[bank_id] = PackPipeline(battery, self.outputs, meter, health=health)
            self.outputs.notify(lambda output: output.on_info(battery))
        return self.pipelines[bank_id]

    def _bank(self, bank_id: str, name: str, member_ids: Sequence[str]) -> Bank:
        members = [self.pipelines[member] for member in member_ids]
        info = DeviceInfo(model="Bank", extra={"members": list(member_ids)})
        stale_after = max(member.battery.stale_after for member in members)
        battery = self.batteries[bank_id] = Battery(bank_id, name, "bank", stale_after, info=info)
        return Bank(Pipeline(battery, self.outputs, self.meters.meter(bank_id)), members)
