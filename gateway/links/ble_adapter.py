"""A Bluetooth adapter. Scans and connects on it run one at a time, as BlueZ needs."""

import asyncio
import re
import time
import weakref
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from bleak import BleakScanner
from bleak.backends.bluezdbus.defs import ADAPTER_INTERFACE, BLUEZ_SERVICE, DEVICE_INTERFACE
from bleak.backends.bluezdbus.manager import BlueZManager, get_global_bluez_manager
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakError
from dbus_fast import Message
from dbus_fast.aio import MessageBus
from dbus_fast.errors import DBusFastError

from gateway.errors import LinkError

SEARCH_TIME = 6.0
CALL_TIMEOUT = 5.0
DISCONNECT_TIMEOUT = 5.0  # bluetoothd itself takes over 2 s

Sighting = tuple[BLEDevice, AdvertisementData]

_DBUS = "org.freedesktop.DBus"
_NO_ANSWER = "bluetoothd does not answer"
_NO_BLUEZ = "Bluetooth is not available; is bluetoothd running, and can D-Bus be reached?"
_UNAVAILABLE = {
    "NO_BLUETOOTH": "no Bluetooth adapter was found",
    "POWERED_OFF": "Bluetooth is off; try: rfkill unblock bluetooth; bluetoothctl power on",
    "DENIED_BY_SYSTEM": "no permission to use Bluetooth; add this user to the bluetooth group",
}


class BluetoothUnavailable(LinkError):
    """The fault is this machine's, and no pack's."""


class NotSeen(LinkError):
    """A device does not advertise."""


@contextmanager
def bluetooth_errors(timed_out: str = _NO_ANSWER) -> Iterator[None]:
    """Turn whatever bleak and D-Bus raise into a `LinkError` that names the cause."""
    try:
        yield
    except TimeoutError:
        raise LinkError(timed_out) from None
    except BleakBluetoothNotAvailableError as error:
        raise BluetoothUnavailable(_UNAVAILABLE.get(error.reason.name, error.args[0])) from None
    except BleakError as error:
        text = str(error)
        if "ServiceUnknown" in text or "NameHasNoOwner" in text:
            raise BluetoothUnavailable(_NO_BLUEZ) from None
        if "NotReady" in text:
            raise BluetoothUnavailable(_UNAVAILABLE["POWERED_OFF"]) from None
        if "AccessDenied" in text:
            raise BluetoothUnavailable(_UNAVAILABLE["DENIED_BY_SYSTEM"]) from None
        raise LinkError(f"Bluetooth failed: {text}") from None
    except (OSError, EOFError, DBusFastError):
        raise BluetoothUnavailable(_NO_BLUEZ) from None


@dataclass(frozen=True)
class Adapter:
    """The adapter of this name or address, or else the first that is on.

    It is looked up at each use, since an adapter can come back under another name.
    """

    wanted: str | None

    async def survey(self, seconds: float) -> list[Sighting]:
        """Everything that advertises within the time."""
        return await (await self.radio()).survey(seconds)

    async def radio(self) -> "Radio":
        manager = await _manager()
        name = _choose(self.wanted, _objects(manager, ADAPTER_INTERFACE))
        return _radios.setdefault(manager, {}).setdefault(name, Radio(name, manager))


def _choose(wanted: str | None, by_path: dict[str, Any]) -> str:
    """The name of the adapter to use. Left to itself, bleak would pick any of several."""
    if not by_path:
        raise BluetoothUnavailable(_UNAVAILABLE["NO_BLUETOOTH"])
    paths = sorted(by_path, key=lambda path: (len(path), path))
    adapters = {path.rpartition("/")[2]: by_path[path] for path in paths}
    fitting = [
        name
        for name, properties in adapters.items()
        if not wanted or _bare(wanted) in {name, _bare(properties["Address"])}
    ]
    if not fitting:
        addresses = ", ".join(properties["Address"] for properties in adapters.values())
        raise BluetoothUnavailable(
            f"there is no Bluetooth adapter {wanted}, only {', '.join(adapters)} ({addresses})"
        )
    for name in fitting:
        if adapters[name].get("Powered"):
            return name
    raise BluetoothUnavailable(_UNAVAILABLE["POWERED_OFF"])


def _bare(address: str) -> str:
    return re.sub(r"[\s:_-]", "", address).lower()


def _objects(manager: BlueZManager, interface: str) -> dict[str, Any]:
    """The properties of BlueZ's adapters or devices, by path. bleak has no public list of them."""
    return {path: has[interface] for path, has in manager._properties.items() if interface in has}


async def _manager() -> BlueZManager:
    with bluetooth_errors():
        async with asyncio.timeout(CALL_TIMEOUT):
            manager = await get_global_bluez_manager()
            if (bus := manager._bus) and bus is not _watched_buses.get(manager):
                _watched_buses[manager] = bus
                await _hang_up_when_bluetoothd_ends(bus)
    return manager


async def _hang_up_when_bluetoothd_ends(bus: MessageBus) -> None:
    """Close bleak's D-Bus connection when bluetoothd ends.

    bleak misses a crash of bluetoothd, and keeps links and services that are gone. It does notice
    the end of its own D-Bus connection, and then starts afresh.
    """

    def on_message(message: Message) -> None:
        if message.member == "NameOwnerChanged" and message.body[0] == BLUEZ_SERVICE:
            bus.disconnect()

    rule = f"type=signal,sender={_DBUS},member=NameOwnerChanged,arg0={BLUEZ_SERVICE}"
    bus.add_message_handler(on_message)
    await bus.call(Message(_DBUS, "/", _DBUS, "AddMatch", signature="s", body=[rule]))


class Radio:
    """Serialises the use of one adapter that is present.

    One scan looks for all waiting devices, so an absent device delays no other.
    """

    def __init__(self, name: str, manager: BlueZManager) -> None:
        self.name = name
        self._manager = weakref.proxy(manager)  # or `_radios` would keep it for ever
        self._in_use = asyncio.Lock()
        self._wanted: dict[str, Sighting | None] = {}
        self._sighted = asyncio.Event()
        self._earlier_scans = 0.0
        self._scanning_since: float | None = None

    @property
    def connected(self) -> set[str]:
        """The addresses that it is connected to, for any program."""
        return {
            device["Address"]
            for path, device in _objects(self._manager, DEVICE_INTERFACE).items()
            if device.get("Connected") and path.split("/")[-2] == self.name
        }

    @asynccontextmanager
    async def reach(self, address: str) -> AsyncIterator[Sighting]:
        """Find a device, and keep the adapter free of scans while the caller connects to it."""
        self._wanted[address] = None
        give_up_at = self._seconds_scanned + SEARCH_TIME
        try:
            while True:
                async with self._in_use:
                    if sighting := self._wanted[address]:
                        yield sighting
                        return
                    if self._seconds_scanned >= give_up_at:
                        break
                    if not any(self._wanted.values()):  # else those found connect first
                        await self._scan_for_wanted(give_up_at - self._seconds_scanned)
                await asyncio.sleep(0)
        finally:
            del self._wanted[address]
        raise NotSeen(f"{address} was not seen; is it out of range, or is a phone app connected?")

    async def survey(self, seconds: float) -> list[Sighting]:
        """Everything that advertises within the time."""
        async with self._in_use, self._scanning(seconds) as scanner:
            await asyncio.sleep(seconds)
        return list(scanner.discovered_devices_and_advertisement_data.values())

    @property
    def _seconds_scanned(self) -> float:
        """The total scan time, the running scan included, by which a search is timed out."""
        since = self._scanning_since
        return self._earlier_scans + (0 if since is None else time.monotonic() - since)

    async def _scan_for_wanted(self, seconds: float) -> None:
        self._sighted.clear()
        self._scanning_since = time.monotonic()
        try:
            async with self._scanning(seconds):
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._sighted.wait(), seconds)
            self._earlier_scans = self._seconds_scanned
        finally:
            self._scanning_since = None

    @asynccontextmanager
    async def _scanning(self, seconds: float) -> AsyncIterator[BleakScanner]:
        with bluetooth_errors():
            scanner = BleakScanner(self._on_advertisement, bluez={"adapter": self.name})
            async with asyncio.timeout(seconds + CALL_TIMEOUT), scanner:
                yield scanner

    def _on_advertisement(self, device: BLEDevice, advertisement: AdvertisementData) -> None:
        if device.address in self._wanted:
            self._wanted[device.address] = device, advertisement
            self._sighted.set()


_radios = weakref.WeakKeyDictionary[BlueZManager, dict[str, Radio]]()
_watched_buses = weakref.WeakKeyDictionary[BlueZManager, MessageBus]()
