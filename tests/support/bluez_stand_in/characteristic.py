"""One end of a peripheral's byte pipe, or both."""

# ruff: noqa: N802 - the methods have their D-Bus names

from bleak.uuids import normalize_uuid_str

from tests.support.bluez_stand_in.node import Node, error
from tests.support.waiting import until

ATT_HEADER, LONGEST_VALUE = 3, 512


class InformationCharacteristic(Node):
    """The model's name, in the device information service."""

    def __init__(self, service, peripheral):
        self._peripheral = peripheral
        props = {"UUID": normalize_uuid_str("2a24"), "Service": service.path, "Flags": ["read"]}
        super().__init__(service.daemon, f"{service.path}/char0021", "GattCharacteristic1", **props)

    async def ReadValue(self, _):
        outcome = self._peripheral.device_information
        if outcome == "refuse":
            raise error("NotPermitted", "Read not permitted")
        if outcome == "hang up":
            self._peripheral.drop_link()
            await until(lambda: not self._peripheral.link)
            raise error("Failed", "Not connected")
        return outcome.encode()


class Characteristic(Node):
    def __init__(self, service, handle, uuid, peripheral, *, notifies=False, writable=False):
        self._peripheral, self._notifies, self._writable = peripheral, notifies, writable
        super().__init__(
            service.daemon,
            f"{service.path}/char{handle}",
            "GattCharacteristic1",
            UUID=normalize_uuid_str(uuid),
            Service=service.path,
            Flags=["write-without-response", "write"] * self._writable
            + ["notify"] * self._notifies,
            MTU=peripheral.mtu,
            Value=b"",
        )

    def deliver(self, data):
        if self.sessions and not self._peripheral.is_silent:
            self.update(Value=data)

    async def StartNotify(self, message):
        if not self._notifies:
            raise error("NotSupported", "Operation is not supported")
        self.sessions.add(message.sender)  # outlives the link, as in BlueZ

    async def StopNotify(self, message):
        if message.sender not in self.sessions:
            raise error("Failed", "No notify session started")
        self.leave(message.sender)

    async def WriteValue(self, message):
        peripheral, (data, options) = self._peripheral, message.body
        is_command = "type" in options and options["type"].value == "command"
        if not peripheral.link:
            raise error("Failed", "Not connected")
        if not (self._writable and (is_command or peripheral.takes_write_requests)):
            raise error("NotPermitted", "Write not permitted")
        if is_command and len(data) > peripheral.mtu - ATT_HEADER:
            raise error("Failed", "Failed to initiate write")
        if len(data) > LONGEST_VALUE:  # up to here, BlueZ does a long write
            raise error("InvalidArguments", "Invalid Length")
        peripheral.longest_write = max(peripheral.longest_write, len(data))
        peripheral.link.write(data)
