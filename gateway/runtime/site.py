"""Every battery of one gateway, built from the configuration."""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from gateway.config.layout import DeviceSpec
from gateway.config.schema import BankConfig
from gateway.errors import suggestion
from gateway.links.link import Tap
from gateway.model import DeviceInfo, Reading
from gateway.model.battery import BANK_SUFFIX, Battery
from gateway.model.command import Command, Result
from gateway.protocols.base.driver import TOTALS, Outcome, PackKey
from gateway.runtime.commands import policy
from gateway.runtime.commands.queue import CommandQueue
from gateway.runtime.commands.reset_energy import RESET_ENERGY, reset_energy
from gateway.runtime.commands.result_log import ResultLog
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
    ) -> None:
        self.batteries: dict[str, Battery] = {}
        """Grows when a master first reports its bank."""
        self.outputs = Outputs()
        self.meters = Meters(store)
        self.buses = [Bus(devices, tap(devices) if tap else None) for devices in links]
        self.pollers: dict[str, Poller] = {}
        self._result_log = ResultLog()
        self._queues: dict[str, CommandQueue] = {}
        self._pipelines: dict[str, PackPipeline] = {}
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
        parts: list[Bus | Poller | CommandQueue] = [*self.buses, *self.pollers.values()]
        parts += self._queues.values()
        async with asyncio.TaskGroup() as tasks:
            for part in parts:
                tasks.create_task(part.run())
            try:
                await asyncio.Future()
            finally:  # at once, since closing a link can take seconds
                self._result_log.end_window()
                for bank in self._banks:
                    bank.stop()
                for pipeline in self._pipelines.values():
                    pipeline.stop()

    def submit(self, device_id: str, command: Command) -> None:
        """Each name in the command gets one result, now or later."""
        if RESET_ENERGY in command.values and device_id in self.batteries:
            for result in reset_energy(self.meters, device_id, command):
                self._answer(device_id, result)
        elif queue := self._queues.get(device_id):
            queue.submit(command)
        elif device_id in self.batteries:
            self.refuse(device_id, command, f"{device_id} is a bank; send commands to its packs.")
        else:
            nearest = suggestion(device_id, self._queues)
            self.refuse(device_id, command, f"There is no device {device_id[:80]!r}{nearest}")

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
        )
        session = DeviceSession(device, battery, bus, self.outputs)
        self._add_pipeline(battery, session.grace)
        self.pollers[device.id] = Poller(
            session, self._pipelines[device.id], partial(self._pass_on, bus, device)
        )
        self._queues[device.id] = CommandQueue(session, store, partial(self._answer, device.id))

    def _add_pipeline(self, battery: Battery, grace: Callable[[], float] = lambda: 0) -> None:
        meter = self.meters.meter(battery.id)
        self.batteries[battery.id] = battery
        self._pipelines[battery.id] = PackPipeline(battery, self.outputs, meter, grace)

    def _pass_on(self, bus: Bus, source: DeviceSpec, pack: PackKey, outcome: Outcome) -> None:
        """Route what one device's poll gave of another pack, or of its whole bank."""
        if pack == TOTALS and isinstance(outcome, Reading):
            totals = self._totals_of(source)
            totals.battery.stale_after = self.batteries[source.id].stale_after  # a slow round
            totals.submit(outcome)
        for device in bus.devices:
            if device.family is source.family and device.bus_address.address == pack:
                self.pollers[device.id].offer(outcome)

    def _totals_of(self, device: DeviceSpec) -> PackPipeline:
        """A master's totals get their battery on first sight."""
        if (bank_id := device.id + BANK_SUFFIX) not in self._pipelines:
            info = DeviceInfo(manufacturer=device.family.manufacturer, model="Bank")
            name, protocol = f"{device.name} bank", device.family.name
            battery = Battery(bank_id, name, protocol, device.stale_after, info=info)
            battery.own_quantities = device.family.own_quantities
            self._add_pipeline(battery)
            self.outputs.notify(lambda output: output.on_info(battery))
        return self._pipelines[bank_id]

    def _bank(self, bank_id: str, name: str, member_ids: Sequence[str]) -> Bank:
        members = [self._pipelines[member] for member in member_ids]
        info = DeviceInfo(model="Bank", extra={"members": list(member_ids)})
        stale_after = max(member.battery.stale_after for member in members)
        battery = self.batteries[bank_id] = Battery(bank_id, name, "bank", stale_after, info=info)
        return Bank(Pipeline(battery, self.outputs, self.meters.meter(bank_id)), members)
