"""Every battery of one gateway, built from the configuration."""

import asyncio
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from gateway.config.layout import DeviceSpec
from gateway.config.schema import BankConfig
from gateway.errors import StoreError, suggestion
from gateway.links.link import Tap
from gateway.model import DeviceInfo, Reading
from gateway.model.battery import BANK_SUFFIX, Battery
from gateway.model.cells import RESET_CELLS
from gateway.model.command import ADOPT, Command, Result
from gateway.model.identity import PackIdentity
from gateway.protocols.base.driver import TOTALS, Outcome, PackKey
from gateway.runtime.cells.monitors import CellMonitors
from gateway.runtime.commands import policy
from gateway.runtime.commands.adopt import AdoptCommands, adopt
from gateway.runtime.commands.queue import CommandQueue
from gateway.runtime.commands.reset_cells import reset_cells
from gateway.runtime.commands.reset_energy import RESET_ENERGY, reset_energy
from gateway.runtime.commands.result_log import ResultLog
from gateway.runtime.identity.known_packs import KnownPacks
from gateway.runtime.locks import Links, SiteLocks
from gateway.runtime.outputs import Outputs
from gateway.runtime.polling.bus import Bus
from gateway.runtime.polling.device import DeviceSession
from gateway.runtime.polling.poller import Poller
from gateway.runtime.readings.bank import Bank
from gateway.runtime.readings.energy import Meters
from gateway.runtime.readings.pipeline import PackPipeline, Pipeline
from gateway.runtime.task_set import TaskSet
from gateway.store import Store

TapFactory = Callable[[Sequence[DeviceSpec]], Tap]
"""Gives the recorder of the link that these devices share."""


class Site:
    """Builds and runs the buses, pollers and command queues of all devices.

    A `Reconfiguration` adds and removes them while it runs.
    """

    def __init__(
        self,
        links: Links,
        banks: Mapping[str, BankConfig],
        store: Store,
        tap: TapFactory | None = None,
        *,
        configured: Collection[str] | None = None,
    ) -> None:
        """`configured` are the ids in the configuration, if it has more than are run here."""
        self._is_configured = configured is None or bool(configured)
        if configured is None:
            configured = {device.id for devices in links for device in devices}
        self.store = store
        self.locks = SiteLocks()
        self.packs = KnownPacks(store, configured)
        self.batteries: dict[str, Battery] = {}
        """Grows when a master first reports its bank."""
        self.outputs = Outputs()
        self.meters = Meters(store)
        self.cells = CellMonitors(store, self.outputs)
        self.packs.on_new_pack.append(self.cells.start_anew)
        self.buses: list[Bus] = []
        self.pollers: dict[str, Poller] = {}
        self.sessions: dict[str, DeviceSession] = {}
        self.pipelines: dict[str, PackPipeline] = {}
        self.queues: dict[str, CommandQueue] = {}
        self.bank_configs: dict[str, BankConfig] = {}
        self._banks: dict[str, Bank] = {}
        self._tap = tap
        self._result_log = ResultLog()
        self._adoptions = AdoptCommands(self.packs, self._answer)
        self._tasks = TaskSet()
        self._tasks.add(self.packs)
        for devices in links:
            self.add_bus(devices)
        for bank_id, bank in banks.items():
            self.add_bank(bank_id, bank)

    @property
    def links(self) -> Links:
        return [bus.devices for bus in self.buses]

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold every device, or raise `DeviceHeld` before anything has been touched."""
        try:
            self.locks.acquire(self.links)
            yield
        finally:
            self.locks.keep_only([])

    async def run(self) -> None:
        with suppress(StoreError):  # the store reports it, and `packs.run` tries again
            await self.packs.load()
            if self._is_configured:
                await self.cells.load()
        async with self._tasks.running():
            try:
                await asyncio.Future()
            finally:  # at once, since closing a link can take seconds
                self._adoptions.stop()
                self._result_log.end_window()
                for bank in self._banks.values():
                    bank.stop()
                for pipeline in self.pipelines.values():
                    pipeline.stop()

    def submit(self, device_id: str, command: Command) -> None:
        """Each name in the command gets one result, now or later."""
        if RESET_ENERGY in command.values and device_id in self.batteries:
            for result in reset_energy(self.meters, device_id, command):
                self._answer(device_id, result)
        elif RESET_CELLS in command.values and device_id in self.sessions:
            for result in reset_cells(self.cells, device_id, command):
                self._answer(device_id, result)
        elif ADOPT in command.values and device_id in self.sessions:
            self._adoptions.submit(self.sessions[device_id], command)
        elif queue := self.queues.get(device_id):
            queue.submit(command)
        elif device_id in self.batteries:
            self.refuse(device_id, command, f"{device_id} is a bank; send commands to its packs.")
        else:
            nearest = suggestion(device_id, self.queues)
            self.refuse(device_id, command, f"There is no device {device_id[:80]!r}{nearest}")

    async def adopt(self, device_id: str) -> PackIdentity:
        """Adopt the pack that answers, whatever the device's `allow`. Raises `GatewayError`."""
        pack = await adopt(self.sessions[device_id], self.packs)
        await self.cells.save_if_possible()  # with no daemon, nothing else would
        return pack

    def refuse(self, device_id: str, command: Command, reason: str) -> None:
        for result in command.refusals(reason):
            self._answer(device_id, result)

    def add_bus(self, devices: Sequence[DeviceSpec]) -> None:
        """Open a link for these devices, and add them."""
        self.buses.append(bus := Bus(devices, self._tap(devices) if self._tap else None))
        self._tasks.add(bus)
        for device in devices:
            self.add_device(device, bus)

    async def remove_bus(self, bus: Bus) -> None:
        """Close a link whose devices have been removed."""
        await self._tasks.remove(bus)
        self.buses.remove(bus)

    def add_device(self, device: DeviceSpec, bus: Bus) -> None:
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
            cells=self.cells.monitor(battery, device.config.chemistry),
            grace=session.grace,
        )
        self.pollers[device.id] = Poller(
            session, self.pipelines[device.id], partial(self._pass_on, bus, device)
        )
        self.queues[device.id] = CommandQueue(session, self.store, partial(self._answer, device.id))
        self._tasks.add(self.pollers[device.id], self.queues[device.id])

    async def remove_device(self, device_id: str) -> None:
        """Stop a device and its totals. An exchange that is under way on its bus ends first."""
        session = self.sessions[device_id]
        self._adoptions.cancel(device_id)
        async with session.bus.turn:
            await self._tasks.remove(self.pollers[device_id], self.queues[device_id])
            session.leave_bus()
        del self.sessions[device_id], self.pollers[device_id], self.queues[device_id]
        for battery_id in device_id, device_id + BANK_SUFFIX:
            if pipeline := self.pipelines.pop(battery_id, None):
                pipeline.stop()
                del self.batteries[battery_id]

    def add_bank(self, bank_id: str, config: BankConfig) -> None:
        members = [self.pipelines[member] for member in config.members]
        info = DeviceInfo(model="Bank", extra={"members": list(config.members)})
        stale_after = max(member.battery.stale_after for member in members)
        battery = Battery(bank_id, config.name or bank_id, "bank", stale_after, info=info)
        pipeline = Pipeline(battery, self.outputs, self.meters.meter(bank_id))
        self.batteries[bank_id], self.bank_configs[bank_id] = battery, config
        self._banks[bank_id] = Bank(pipeline, members)

    def remove_bank(self, bank_id: str) -> None:
        self._banks.pop(bank_id).stop()
        del self.batteries[bank_id], self.bank_configs[bank_id]

    def _answer(self, device_id: str, result: Result) -> None:
        self._result_log.add(device_id, result)
        self.cells.note_result(device_id, result)
        self.outputs.notify(lambda output: output.on_result(device_id, result))

    def _pass_on(self, bus: Bus, source: DeviceSpec, pack: PackKey, outcome: Outcome) -> bool:
        """Route what one device's poll gave of another pack, or of its whole bank.

        Says whether the totals are in doubt, and should be read again at once.
        """
        for device in bus.devices:
            is_meant = device.family is source.family and device.bus_address.address == pack
            if is_meant and (poller := self.pollers.get(device.id)):  # unless it is being changed
                poller.offer(outcome)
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
