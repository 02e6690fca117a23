"""A Bluetooth adapter, on which scans and connects must take turns."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from weakref import WeakKeyDictionary

from bleak import BleakScanner
from bleak.args.bluez import BlueZScannerArgs
from bleak.backends.bluezdbus.manager import get_global_bluez_manager
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakError
from bleak_retry_connector import close_stale_connections_by_address
from dbus_fast.errors import DBusFastError

from gateway.errors import LinkError

SEARCH_TIME = 6.0
CONNECT_TIMEOUT = 10.0
CALL_TIMEOUT = 5.0

Sighting = tuple[BLEDevice, AdvertisementData]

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


class Adapter:
    """One scan looks for every waiting device, so an absent one holds up no other."""

    def __init__(self, name: str | None) -> None:
        self._name = name
        self._turn = asyncio.Lock()
        self._wanted: dict[str, Sighting | None] = {}
        self._sighted = asyncio.Event()
        self._seconds_scanned = 0.0

    @asynccontextmanager
    async def reach(self, address: str) -> AsyncIterator[Sighting]:
        """Find a device, and keep the adapter free of scans while the caller connects to it."""
        with bluetooth_errors("bluetoothd does not answer"):
            async with asyncio.timeout(CALL_TIMEOUT):
                # Asked first: the connector gives up on D-Bus for good if it finds none itself.
                await get_global_bluez_manager()
                # A crashed process leaves the BMS connected, and so invisible.
                await close_stale_connections_by_address(address)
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
        """Everything that advertises within the time."""
        async with self._turn, self._scanning(seconds) as scanner:
            await asyncio.sleep(seconds)
        return list(scanner.discovered_devices_and_advertisement_data.values())

    async def _scan_for_wanted(self, seconds: float) -> None:
        self._sighted.clear()
        started = time.monotonic()
        async with self._scanning(seconds):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._sighted.wait(), seconds)
        self._seconds_scanned += time.monotonic() - started

    @asynccontextmanager
    async def _scanning(self, seconds: float) -> AsyncIterator[BleakScanner]:
        arguments: BlueZScannerArgs = {"adapter": self._name} if self._name else {}
        with bluetooth_errors("bluetoothd does not answer"):
            scanner = BleakScanner(self._on_advertisement, bluez=arguments)
            async with asyncio.timeout(seconds + CALL_TIMEOUT), scanner:
                yield scanner

    def _on_advertisement(self, device: BLEDevice, advertisement: AdvertisementData) -> None:
        if device.address in self._wanted:
            self._wanted[device.address] = device, advertisement
            self._sighted.set()


_adapters: WeakKeyDictionary[asyncio.AbstractEventLoop, dict[str, Adapter]] = WeakKeyDictionary()


def adapter(name: str | None) -> Adapter:
    """The one `Adapter` for this name. With no name, BlueZ's first, which is usually hci0."""
    known = _adapters.setdefault(asyncio.get_running_loop(), {})
    return known.setdefault(name or "hci0", Adapter(name))
