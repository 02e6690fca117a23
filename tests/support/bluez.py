"""A private D-Bus with the BlueZ stand-in on it, which unmodified bleak takes for the real one."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.bluez_stand_in.bluetoothd import Bluetoothd
from tests.support.bluez_stand_in.peripheral import Peripheral
from tests.support.virtual_time.clock import clock
from tests.support.virtual_time.servers import watch_server

_BUS_CONFIG = """<busconfig><listen>{}</listen><policy context="default">
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"""


class Bluez:
    def __init__(self):
        self.env = {}
        self.adapter_names = ["hci0"]
        self.peripherals = {}
        self.collisions = []
        """Each scan or connect that began while another was under way on the same adapter."""
        self.bluetoothd = None
        self._folder = self._bus = None

    def add(self, gatt, port, name="BMS", mtu=23, manufacturer_data=None):
        """A peripheral that is a byte pipe to a loopback port. Returns its address."""
        address = f"AA:BB:CC:00:00:{len(self.peripherals) + 1:02X}"
        self.peripherals[address] = Peripheral(
            address, name, gatt, port, mtu, manufacturer_data or {}
        )
        return address

    async def start(self):
        # Not under the test's own folder, whose path may be too long for a socket.
        self._folder = TemporaryDirectory(prefix="bluez-")
        self.env = {"DBUS_SYSTEM_BUS_ADDRESS": self._address}
        await self.start_bus()

    async def stop(self):
        await self.stop_bus()
        if self._folder:
            self._folder.cleanup()

    async def start_bus(self):
        (config := Path(self._folder.name, "config")).write_text(_BUS_CONFIG.format(self._address))
        command = "dbus-daemon", "--nosyslog", "--print-address", f"--config-file={config}"
        clock.admit("dbus-daemon")
        self._bus = subprocess.Popen(command, stdout=subprocess.PIPE)
        with self._bus.stdout as address:
            assert address.readline(), "dbus-daemon did not start"
        watch_server(self._bus)
        await self.start_bluetoothd()

    async def stop_bus(self):
        await self.stop_bluetoothd()
        if self._bus and self._bus.returncode is None:
            self._bus.terminate()
            self._bus.wait()

    async def start_bluetoothd(self):
        self.bluetoothd = Bluetoothd(self.peripherals, self.collisions)
        await self.bluetoothd.start(self._address, self.adapter_names)

    async def stop_bluetoothd(self, *, crash=False):
        bluetoothd, self.bluetoothd = self.bluetoothd, None
        if bluetoothd:
            await bluetoothd.stop(crash=crash)

    @property
    def _address(self):
        return f"unix:path={self._folder.name}/bus"
