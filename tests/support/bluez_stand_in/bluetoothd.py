"""One run of bluetoothd: it owns org.bluez, answers calls and hears advertisements."""

import asyncio
from contextlib import suppress

from dbus_fast import DBusError, Message, MessageType
from dbus_fast.aio import MessageBus

from tests.support.bluez_stand_in.adapter import Adapter
from tests.support.bluez_stand_in.node import DBUS

_ADVERTISE_EVERY = 0.1


class Bluetoothd:
    def __init__(self, peripherals, collisions):
        self.collisions = collisions
        self.nodes = {}
        self.adapters = {}
        self._peripherals = peripherals
        self._bus = None
        self._tasks = set()

    async def start(self, bus_address, adapter_names):
        self._bus = bus = await MessageBus(bus_address).connect()
        bus.add_message_handler(self._receive)
        await bus.call(Message(DBUS, "/", DBUS, "AddMatch", signature="s", body=[f"sender={DBUS}"]))
        await bus.request_name("org.bluez")
        for name in adapter_names:
            self.plug_in(name)
        self._spawn(self._listen())

    async def stop(self, *, crash=False):
        """After a crash, no client is told that the links and the objects are gone."""
        if crash:
            self.nodes.clear()
        for adapter in self.adapters.values():
            await adapter.power(False)
            adapter.remove()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        with suppress(OSError, EOFError):
            await self._bus.release_name("org.bluez")  # answered once the signals have gone out
            self._bus.disconnect()
            await self._bus.wait_for_disconnect()

    def plug_in(self, name, address=None):
        address = address or f"00:00:5E:00:53:{int(name.removeprefix('hci')):02X}"
        self.adapters[name] = Adapter(self, name, address)
        self.adapters[name].show()

    async def unplug(self, name):
        adapter = self.adapters.pop(name)
        await adapter.power(False)
        adapter.remove()

    def emit(self, path, interface, member, signature, *body):
        self._bus.send(Message.new_signal(path, interface, member, signature, list(body)))

    def _spawn(self, work):
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _listen(self):
        while True:
            for adapter in self.adapters.values():
                for peripheral in self._peripherals.values():
                    if peripheral.advertises:
                        adapter.hear(peripheral)
            await asyncio.sleep(_ADVERTISE_EVERY)

    def _receive(self, message):
        if is_call := message.message_type is MessageType.METHOD_CALL:
            self._spawn(self._answer(message))
        elif message.member == "NameOwnerChanged" and not message.body[2]:
            for node in self.nodes.values():
                node.leave(message.body[0])  # a client left: its sessions end, its links stay up
        return is_call

    async def _answer(self, message):
        try:
            reply = await self._carry_out(message)
        except DBusError as error:
            reply = Message.new_error(message, error.type, error.text)
        self._bus.send(reply)

    async def _carry_out(self, message):
        if message.member == "GetManagedObjects":
            tree = {path: node.interfaces for path, node in self.nodes.items()}
            return Message.new_method_return(message, "a{oa{sa{sv}}}", [tree])
        if not (node := self.nodes.get(message.path)):
            raise DBusError(f"{DBUS}.Error.UnknownObject", f"No object {message.path}")
        if not (message.member[0].isupper() and hasattr(node, message.member)):
            raise DBusError(f"{DBUS}.Error.UnknownMethod", f"{message.member} is not simulated")
        if (value := await getattr(node, message.member)(message)) is not None:
            return Message.new_method_return(message, "ay", [value])
        return Message.new_method_return(message)
