"""Every battery of one gateway, built from the configuration."""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from gateway.config.layout import Device
from gateway.config.schema import BankConfig
from gateway.errors import suggestion
from gateway.links.link import Tap
from gateway.log import log
from gateway.model import DeviceInfo
from gateway.model.battery import BANK_SUFFIX, Battery
from gateway.model.command import Command, Result, Status
from gateway.runtime.commands import policy
from gateway.runtime.commands.queue import Desk
from gateway.runtime.outputs import Audience
from gateway.runtime.polling.bus import Bus
from gateway.runtime.polling.device import Pack
from gateway.runtime.polling.poller import Poller
from gateway.runtime.readings.bank import Bank
from gateway.runtime.readings.energy import Meters
from gateway.runtime.readings.tracker import ExpiringReporter, Reporter
from gateway.store import Store


class Site:
    def __init__(
        self,
        links: Sequence[Sequence[Device]],
        banks: Mapping[str, BankConfig],
        store: Store,
        tap: Callable[[Sequence[Device]], Tap] | None = None,
    ) -> None:
        self.batteries: dict[str, Battery] = {}
        """Grows when a master first reports its bank."""
        self.audience = Audience()
        self.meters = Meters(store)
        self.buses = [Bus(devices, tap(devices) if tap else None) for devices in links]
        self.pollers: dict[str, Poller] = {}
        self._desks: dict[str, Desk] = {}
        self._reporters: dict[str, ExpiringReporter] = {}
        for bus in self.buses:
            for device in bus.devices:
                self._add_pack(device, bus, store)
        self._banks = [
            self._bank(bank_id, bank.name or bank_id, bank.members)
            for bank_id, bank in banks.items()
        ]

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold every device, or raise `DeviceHeld` before anything has been touched."""
        with ExitStack() as claims:
            for bus in self.buses:
                bus.claim(claims)
            yield

    async def run(self) -> None:
        self.audience.outputs += self._banks  # last, so a bank's news follows its members'
        parts: list[Bus | Poller | Desk] = [*self.buses, *self.pollers.values()]
        parts += self._desks.values()
        async with asyncio.TaskGroup() as tasks:
            for part in parts:
                tasks.create_task(part.run())
            try:
                await asyncio.Future()
            finally:  # at once, since closing a link can take seconds
                for bank in self._banks:
                    self.audience.outputs.remove(bank)
                    bank.stop()
                for reporter in self._reporters.values():
                    reporter.stop()

    def submit(self, device_id: str, command: Command) -> None:
        """Each name in the command gets one result, now or later."""
        if desk := self._desks.get(device_id):
            desk.submit(command)
        elif device_id in self.batteries:
            self.refuse(device_id, command, f"{device_id} is a bank; send commands to its packs.")
        else:
            nearest = suggestion(device_id, self._desks)
            self.refuse(device_id, command, f"There is no device {device_id[:80]!r}{nearest}")

    def refuse(self, device_id: str, command: Command, reason: str) -> None:
        for result in command.refusals(reason):
            self._answer(device_id, result)

    def _answer(self, device_id: str, result: Result) -> None:
        write = log.info if result.status is Status.OK else log.warning
        details = {"requested": result.requested, "id": result.id, "error": result.error}
        write(
            f"command {result.command[:80]} {result.status}",
            device=device_id[:80],
            **{key: str(value)[:300] for key, value in details.items() if value is not None},
        )
        self.audience.tell(lambda output: output.on_result(device_id, result))

    def _add_pack(self, device: Device, bus: Bus, store: Store) -> None:
        battery = Battery(
            device.id,
            device.name,
            device.family.name,
            device.stale_after,
            link=str(device.endpoint),
            controls=policy.controls(device),
        )
        pack = Pack(device, battery, bus, self.audience)
        reporter = self._reporter(battery, pack.grace)
        self.pollers[device.id] = Poller(pack, reporter, partial(self._master_bank, device))
        self._desks[device.id] = Desk(pack, store, partial(self._answer, device.id))

    def _reporter(
        self, battery: Battery, grace: Callable[[], float] = lambda: 0
    ) -> ExpiringReporter:
        reporter = ExpiringReporter(battery, self.audience, self.meters.meter(battery.id), grace)
        self.batteries[battery.id], self._reporters[battery.id] = battery, reporter
        return reporter

    def _master_bank(self, master: Device) -> ExpiringReporter:
        if (bank_id := master.id + BANK_SUFFIX) not in self._reporters:
            info = DeviceInfo(manufacturer=master.family.manufacturer, model="Bank")
            name, protocol = f"{master.name} bank", master.family.name
            battery = Battery(bank_id, name, protocol, master.stale_after, info=info)
            self._reporter(battery)
            self.audience.tell(lambda output: output.on_info(battery))
        return self._reporters[bank_id]

    def _bank(self, bank_id: str, name: str, member_ids: Sequence[str]) -> Bank:
        members = [self.batteries[member] for member in member_ids]
        info = DeviceInfo(model="Bank", extra={"members": list(member_ids)})
        stale_after = max(member.stale_after for member in members)
        battery = self.batteries[bank_id] = Battery(bank_id, name, "bank", stale_after, info=info)
        return Bank(Reporter(battery, self.audience, self.meters.meter(bank_id)), members)
