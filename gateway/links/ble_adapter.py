"""A Bluetooth adapter. Scans and connects on it run one at a time, as BlueZ needs."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from bleak import BleakScanner
from bleak.backends.bluezdbus.defs import ADAPTER_INTERFACE, BLUEZ_SERVICE
from bleak.backends.bluezdbus.manager import BlueZManager, get_global_bluez_manager
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakError
from bleak_retry_connector import close_stale_connections_by_address
from dbus_fast import Message
from dbus_fast.aio import MessageBus
from dbus_fast.errors import DBusFastError

from gateway.errors import LinkError

SEARCH_TIME = 6.0
CONNECT_TIMEOUT = 10.0
CALL_TIMEOUT = 5.0
DISCONNECT_TIMEOUT = 3.0

Sighting = tuple[BLEDevice, AdvertisementData]

_DBUS = "org.freedesktop.DBus"
_NO_ANSWER = "bluetoothd does not answer"
_NO_BLUEZ = "Bluetooth is not available; is bluetoothd running, and can D-Bus be reached?"
_UNAVAILABLE = {
    "NO_BLUETOOTH": "no Bluetooth adapter was found",
    "POWERED_OFF": "Bluetooth is off; try: rfkill unblock bluetooth; bluetoothctl power on",
    "DENIED_BY_SYSTEM": "no permission to use Bluetooth; add this user to the bluetooth group",
}


@contextmanager
def bluetooth_errors(timed_out: str) -> Iterator[None]:
    """Turn whatever bleak and D-Bus raise into a `LinkError` that names the cause."""
    try:
        yield
    except TimeoutError:
        raise LinkError(timed_out) from None
    except BleakBluetoothNotAvailableError as error:
        raise LinkError(_UNAVAILABLE.get(error.reason.name, error.args[0])) from None
    except BleakError as error:
        text = str(error)
        if "ServiceUnknown" in text or "NameHasNoOwner" in text:
            raise LinkError(_NO_BLUEZ) from None
        if "NotReady" in text:
            raise LinkError(_UNAVAILABLE["POWERED_OFF"]) from None
        if "AccessDenied" in text:
            raise LinkError(_UNAVAILABLE["DENIED_BY_SYSTEM"]) from None
        raise LinkError(f"Bluetooth failed: {text}") from None
    except (OSError, EOFError, DBusFastError):
        raise LinkError(_NO_BLUEZ) from None


@dataclass(frozen=True)
class Adapter:
    """The adapter of this name, or else the first that is on. It is looked up at each use."""

    name: str | None

    @asynccontextmanager
    async def reach(self, address: str) -> AsyncIterator[Sighting]:
        """Find a device, and keep the adapter free of scans while the caller connects to it."""
        # First, since the connector gives up on D-Bus for good if it finds none itself.
        radio = await self._radio()
        with bluetooth_errors(_NO_ANSWER):
            async with asyncio.timeout(CALL_TIMEOUT):
                # A crashed process leaves the BMS connected, and so invisible.
                await close_stale_connections_by_address(address)
        async with radio.reach(address) as sighting:
            yield sighting

    async def survey(self, seconds: float) -> list[Sighting]:
        """Everything that advertises within the time."""
        return await (await self._radio()).survey(seconds)

    async def _radio(self) -> "_Radio":
        name = self._choose(await _adapters_and_power())
        return _radios.setdefault(asyncio.get_running_loop(), {}).setdefault(name, _Radio(name))

    def _choose(self, is_on: dict[str, bool]) -> str:
        """The name of the adapter to use. Left to itself, bleak would pick any of several."""
        if not is_on:
            raise LinkError(_UNAVAILABLE["NO_BLUETOOTH"])
        names = sorted(is_on, key=lambda name: (len(name), name))
        if self.name and self.name not in names:
            raise LinkError(f"there is no Bluetooth adapter {self.name}, only {', '.join(names)}")
        for name in [self.name] if self.name else names:
            if is_on[name]:
                return name
        raise LinkError(_UNAVAILABLE["POWERED_OFF"])


async def _adapters_and_power() -> dict[str, bool]:
    with bluetooth_errors(_NO_ANSWER):
        async with asyncio.timeout(CALL_TIMEOUT):
            manager = await get_global_bluez_manager()
            if (bus := manager._bus) and bus is not _watched_buses.get(manager):
                _watched_buses[manager] = bus
                await _hang_up_when_bluetoothd_ends(bus)
    return {
        path.rpartition("/")[2]: bool(interfaces[ADAPTER_INTERFACE].get("Powered"))
        for path, interfaces in manager._properties.items()  # bleak has no public list of them
        if ADAPTER_INTERFACE in interfaces
    }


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


class _Radio:
    """Serialises the use of one adapter.

    One scan looks for all waiting devices, so an absent device delays no other.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._turn = asyncio.Lock()
        self._wanted: dict[str, Sighting | None] = {}
        self._sighted = asyncio.Event()
        self._earlier_scans = 0.0
        self._scanning_since: float | None = None

    @asynccontextmanager
    async def reach(self, address: str) -> AsyncIterator[Sighting]:
        self._wanted[address] = None
        give_up_at = self._seconds_scanned + SEARCH_TIME
        try:
            while True:
                async with self._turn:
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
        raise LinkError(f"{address} was not seen; is it out of range, or is a phone app connected?")

    async def survey(self, seconds: float) -> list[Sighting]:
        async with self._turn, self._scanning(seconds) as scanner:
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
        with bluetooth_errors(_NO_ANSWER):
            scanner = BleakScanner(self._on_advertisement, bluez={"adapter": self._name})
            async with asyncio.timeout(seconds + CALL_TIMEOUT), scanner:
                yield scanner

    def _on_advertisement(self, device: BLEDevice, advertisement: AdvertisementData) -> None:
        if device.address in self._wanted:
            self._wanted[device.address] = device, advertisement
            self._sighted.set()


_radios: WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str, _Radio]] = WeakKeyDictionary()
_watched_buses: WeakKeyDictionary[BlueZManager, MessageBus] = WeakKeyDictionary()
