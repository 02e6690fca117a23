"""Brings a running site in line with a changed list of devices and banks.

Theory of operation:

1. A device stays if its table is unchanged, and so does the bus that it is on. Neither is touched,
   so their readings have no gap. Every other device is stopped, and started anew if it is still
   wanted. A bank stays if its table is unchanged and all its members stay.
2. `prepared` does all that can be refused: it locks the new links, and closes the command queues of
   the devices that will be stopped. The caller can then save the change, knowing that it will work.
3. `apply` stops what goes, moves what is stored of a renamed device, and starts what comes. The
   state file is changed before a link is closed, which can take longer than a stop of the gateway.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from gateway.config.layout import DeviceSpec
from gateway.config.schema import BankConfig
from gateway.errors import StoreError
from gateway.model.battery import BANK_SUFFIX, Battery
from gateway.runtime.locks import Links
from gateway.runtime.polling.bus import Bus
from gateway.runtime.site import Site
from gateway.store import renaming


class Reconfiguration:
    """One change of a site. Only one may be under way at a time."""

    def __init__(
        self, site: Site, links: Links, banks: Mapping[str, BankConfig], renamed: Mapping[str, str]
    ) -> None:
        """`renamed` has the new id of a device or a bank by its old one."""
        self._site = site
        self._links = links
        self._banks = banks
        self._protocols = {device.id: device.family.name for each in links for device in each}
        """The wanted devices."""
        # An entry that was left out for having another's id owns nothing that is stored under it.
        in_use = self._protocols.keys() | banks.keys()
        self._renamed = {old: new for old, new in renamed.items() if old not in in_use}
        self._staying: set[str] = set()
        self._kept_buses: dict[Bus, Sequence[DeviceSpec]] = {}
        self._new_links: list[Sequence[DeviceSpec]] = []
        for devices in links:
            self._place(devices)
        self._leaving = [device_id for device_id in site.sessions if device_id not in self._staying]

    @contextmanager
    def prepared(self) -> Iterator[None]:
        """Raises `DeviceHeld`, or `Refused` while a device that must stop has a command to do."""
        site = self._site
        with ExitStack() as undo:
            undo.callback(lambda: site.locks.keep_only(site.links))
            site.locks.acquire(self._links, open_already=site.links)
            for device_id in self._leaving:
                undo.enter_context(site.queues[device_id].closed_for_a_change())
            yield

    async def apply(self) -> None:
        site = self._site
        before = dict(site.batteries)
        await self._stop_batteries()
        for battery in before.values():
            if self._is_gone(battery):
                site.meters.retire(battery.id)
                self._announce_removal(battery)
        await self._update_state()
        for bus in [bus for bus in site.buses if bus not in self._kept_buses]:
            await site.remove_bus(bus)
        self._start()
        for battery_id, battery in list(site.batteries.items()):
            if before.get(battery_id) is not battery:
                self._announce(battery)

    def _place(self, devices: Sequence[DeviceSpec]) -> None:
        """Keep the bus of the first of these devices that is unchanged, or plan a new one."""
        unchanged = [
            session
            for device in devices
            if (session := self._site.sessions.get(device.id))
            and session.device.config == device.config
            and session.bus not in self._kept_buses
        ]
        if not unchanged:
            self._new_links.append(devices)
            return
        bus = unchanged[0].bus
        self._kept_buses[bus] = devices
        self._staying |= {session.device.id for session in unchanged if session.bus is bus}

    async def _stop_batteries(self) -> None:
        site = self._site
        for bank_id, config in list(site.bank_configs.items()):
            if self._banks.get(bank_id) != config or not self._staying.issuperset(config.members):
                site.remove_bank(bank_id)
        for device_id in self._leaving:
            await site.remove_device(device_id)

    def _is_gone(self, battery: Battery) -> bool:
        """Whether its topics are cleared. Another protocol might never overwrite some of them."""
        if battery.id in self._site.batteries:
            return False
        if battery.link:
            return self._protocols.get(battery.id) != battery.protocol
        return battery.id not in self._banks

    async def _update_state(self) -> None:
        """If the state file fails, the store reports that, and `packs.run` tries again."""
        site = self._site
        for device_id in self._protocols.keys() - self._staying:
            site.packs.add_device(device_id)
        with suppress(StoreError):
            await site.packs.load()
        for old, new in self._renamed.items():
            site.meters.rename(old, new)
            if new in self._protocols:
                await self._rename_device(old, new)
        for device_id in self._leaving:
            if device_id not in self._protocols:
                site.packs.remove_device(device_id)
                site.cells.remove_device(device_id)
        if self._renamed:
            await site.meters.save()
        with suppress(StoreError):
            await site.packs.save()

    async def _rename_device(self, old: str, new: str) -> None:
        site = self._site
        site.meters.rename(old + BANK_SUFFIX, new + BANK_SUFFIX)
        site.packs.rename_device(old, new)
        with suppress(StoreError):  # the old id then keeps the backups and the incidents
            await site.store.transact(partial(renaming.rename, old=old, new=new))
        site.cells.rename_device(old, new)

    def _start(self) -> None:
        site = self._site
        for bus, devices in self._kept_buses.items():
            bus.set_devices(devices)
            for device in devices:
                if device.id in self._staying:
                    site.sessions[device.id].set_device(device)
                else:
                    site.add_device(device, bus)
        for devices in self._new_links:
            site.add_bus(devices)
        for bank_id, config in self._banks.items():
            if bank_id not in site.bank_configs:
                site.add_bank(bank_id, config)

    def _announce_removal(self, battery: Battery) -> None:
        self._site.outputs.notify(lambda output: output.on_removed(battery))

    def _announce(self, battery: Battery) -> None:
        self._site.outputs.notify(lambda output: output.on_availability(battery))
        if battery.info:
            self._site.outputs.notify(lambda output: output.on_info(battery))
