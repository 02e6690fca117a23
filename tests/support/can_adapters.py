"""Stand-ins for CAN adapters. Each puts simulators behind another protocol than slcan's."""

import asyncio
import os
import re
import tty
from contextlib import asynccontextmanager, suppress

from gateway.links.can_frame import join_frame, split_frame


class StandIn:
    """`others` are the frames of other nodes, sent before each frame of the simulator."""

    def __init__(self, simulator, others=()):
        self.simulator, self.others = simulator, others
        self.received = b""

    async def broadcast(self, write):
        while True:
            await asyncio.sleep(self.simulator.period)
            is_extended = self.simulator.can_id_bits == 29
            for frame in self.simulator.broadcast():
                lines = [self.encode(other, False) for other in self.others]
                write(b"".join(lines) + self.encode(frame, is_extended))


class Seeed(StandIn):
    """Seeed Studio's USB-CAN Analyzer, on a pty."""

    noise = b""

    def encode(self, frame, is_extended):
        can_id, data = split_frame(frame)
        kind = (0xE0 if is_extended else 0xC0) | len(data)
        id_bytes = can_id.to_bytes(4 if is_extended else 2, "little")
        return self.noise + bytes([0xAA, kind]) + id_bytes + data + b"\x55"

    @asynccontextmanager
    async def plugged_in(self):
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)

        def write(data):
            with suppress(BlockingIOError):
                os.write(ours, data)

        def read():
            self.received += (data := os.read(ours, 4096))
            for can_id, payload in re.findall(rb"\xaa\xe3(....)(...)\x55", data, re.DOTALL):
                self.simulator.receive(can_id[::-1] + payload)

        asyncio.get_running_loop().add_reader(ours, read)
        task = asyncio.create_task(self.broadcast(write))
        try:
            yield {"can": os.ttyname(theirs), "can_interface": "seeedstudio"}
        finally:
            task.cancel()
            asyncio.get_running_loop().remove_reader(ours)
            os.close(ours)
            os.close(theirs)


class Socketcand(StandIn):
    """socketcand on loopback, serving can0. It sends no discovery beacon."""

    greeting = b"< hi >"

    def encode(self, frame, is_extended):
        can_id, data = split_frame(frame)
        digits = 8 if is_extended else 3
        return f"< frame {can_id:0{digits}X} 1700000000.123456 {data.hex().upper()} >".encode()

    @asynccontextmanager
    async def plugged_in(self):
        self._clients = []
        server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        port = server.sockets[0].getsockname()[1]
        try:
            yield {"can": f"127.0.0.1:{port}/can0", "can_interface": "socketcand"}
        finally:
            server.close()
            self.hang_up()

    def hang_up(self):
        for writer in self._clients:
            writer.transport.abort()

    async def _serve(self, reader, writer):
        self._clients.append(writer)
        writer.write(self.greeting)
        task = None
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                self.received += (message := await reader.readuntil(b">"))
                match message.decode().split()[1:-1]:
                    case ["open", bus]:
                        writer.write(b"< ok >" if bus == "can0" else b"< error no such bus >")
                    case ["rawmode"]:  # on a busy bus, a frame comes in the same piece
                        writer.write(b"< ok >< frame 123 1.0 00 >< frame zz >< error 4 1.0 >")
                        task = asyncio.create_task(self.broadcast(writer.write))
                    case ["send", can_id, _, *data]:
                        payload = bytes(int(byte, 16) for byte in data)
                        self.simulator.receive(join_frame(int(can_id, 16), payload))
        if task:
            task.cancel()
        writer.close()
