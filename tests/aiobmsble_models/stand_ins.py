"""The device's side of a few models. JK, JBD and Daly report one pack, each in its own units."""

import asyncio
import struct
from contextlib import suppress

from gateway.links.endpoint import Gatt
from tests.support.bluez import Bluez

CELLS = (3301, 3312, 3298, 3305)


class StandIn:
    """A loopback server, which the BlueZ stand-in turns into a peripheral."""

    name, manufacturer_data, mtu = "BMS", None, 23

    def __init__(self):
        self.amps = -12.5
        self.cells = CELLS
        self.problem = 0
        self.requests = []
        self.peripheral = self._writer = None

    async def join(self, rig, device_id, **keys):
        server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        rig.callback(server.close)
        rig.bluez = rig.bluez or Bluez()
        port = server.sockets[0].getsockname()[1]
        address = rig.bluez.add(self.gatt, port, self.name, self.mtu, self.manufacturer_data)
        self.peripheral = rig.bluez.peripherals[address]
        table = {"protocol": "aiobmsble", "ble": address, "interval": 0.2}
        rig.config["devices"][device_id] = table | keys
        return self

    def send(self, data):
        self._writer.write(data)

    async def _serve(self, reader, writer):
        self._writer = writer
        with suppress(OSError, asyncio.IncompleteReadError):
            while True:
                self.requests.append(request := await self.next_request(reader))
                writer.write(self.answer(request))
        writer.close()

    async def next_request(self, reader):
        return await reader.readexactly(self.request_size)


class Jbd(StandIn):
    gatt, name, request_size = Gatt("ff00", "ff01", "ff02"), "JBD-test", 7

    def answer(self, request):
        command = request[2]
        data = {3: self._status(), 4: struct.pack(">4H", *self.cells), 5: b"board-4s"}[command]
        body = bytes([0, len(data)]) + data
        return bytes([0xDD, command]) + body + struct.pack(">HB", -sum(body) & 0xFFFF, 0x77)

    def _status(self):
        totals = struct.pack(">HhHHH2x", 1320, round(self.amps * 100), 6000, 10000, 17)
        balancing = struct.pack(">HH", 0b0010, 0)
        state = struct.pack(">H5B", self.problem, 0x21, 60, 0b10, 4, 2)
        return totals + balancing + state + struct.pack(">2H", 2731 + 210, 2731 - 70)


class LockedJbd(Jbd):
    """It answers nothing until it has been given its password."""

    password, is_unlocked = "914725", False

    async def next_request(self, reader):
        start = await reader.readexactly(4)
        return start + await reader.readexactly(start[3] + 1 if start[0] == 0xFF else 3)

    def answer(self, request):
        if request[0] != 0xFF:
            return super().answer(request) if self.is_unlocked else b""
        self.is_unlocked = request[4:-1] == self.password.encode()
        return b"\xff\xaa" + _with_sum(bytes([0x15, 1, not self.is_unlocked]))


class LiPower(StandIn):
    """The library reads its identity from the device information service."""

    gatt, request_size = Gatt("ffe0", "ffe1", "ffe1"), 8
    mtu = 247

    def answer(self, request):
        frame = request[:2] + struct.pack(">B8H", 16, 60, 60, 0, 0, 1, 1250, 132, 0)
        return frame + struct.pack("<H", _modbus_crc(frame))


class Ant(StandIn):
    """It sends the status frame that it is given."""

    gatt, name, request_size = Gatt("ffe0", "ffe1", "ffe1"), "ANT-BLE24", 10

    def __init__(self, status):
        super().__init__()
        self.status = status

    def answer(self, request):
        return self.status if request[2] == 1 else ant_frame(0x12, bytes(32))


def ant_frame(kind, data):
    body = bytes([0xA1, kind, 0, 0, len(data)]) + data
    return b"\x7e" + body + struct.pack("<H", _modbus_crc(body)) + b"\xaa\x55"


class Daly(StandIn):
    gatt, name, request_size = Gatt("fff0", "fff1", "fff2"), "DL-test", 8
    mtu = 247  # the library wants each reply in one notification

    def answer(self, request):
        _, _, first, count = struct.unpack(">BBHH", request[:6])
        registers = self._registers()
        words = [registers.get(first + offset, 0) for offset in range(count)]
        frame = struct.pack(f">3B{count}H", 0xD2, 3, 2 * count, *words)
        return frame + struct.pack("<H", _modbus_crc(frame))

    def _registers(self):
        probes = {32: 40 + 21, 33: 40 - 7, 66: 40 + 33}
        totals = {40: 132, 41: 30000 + round(self.amps * 10), 42: 600, 48: 600, 51: 17}
        state = {49: 4, 50: 2, 52: 1, 53: 0, 54: 1, 58: self.problem}
        return dict(enumerate(self.cells)) | probes | totals | state | {0xA9: 0x7637}


class Jk(StandIn):
    gatt, request_size, mtu = Gatt("ffe0", "ffe1", "ffe1"), 20, 131
    manufacturer_data = {0x0B65: b"\0\0"}  # noqa: RUF012

    def answer(self, request):
        if request[4] == 0x96:
            return self.status()
        ready = b"\xaa\x55\x90\xeb\xc8\x01\x01".ljust(19, b"\0")
        texts = {6: ("16s", b"JK-test"), 30: ("8s", b"11.26"), 86: ("8s", b"S0042")}
        return _jk_frame(3, texts) + _with_sum(ready)

    def status(self):
        fields = {
            6: ("4H", *self.cells),
            70: ("I", 0b1111),
            144: ("h", 330),
            150: ("I", 13200),
            158: ("i2hI", round(self.amps * 1000), 210, -70, self.problem),
            170: ("h2B3I", 400, 1, 60, 60000, 100000, 17),
            190: ("B", 98),
            198: ("2B", 0, 1),
            214: ("B", 0b0111),
        }
        return _jk_frame(2, fields)


def _jk_frame(kind, fields):
    frame = bytearray(b"\x55\xaa\xeb\x90" + bytes([kind])).ljust(299, b"\0")
    for position, (layout, *values) in fields.items():
        struct.pack_into(f"<{layout}", frame, position, *values)
    return _with_sum(bytes(frame))


def _with_sum(frame):
    return frame + bytes([sum(frame) & 0xFF])


def _modbus_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc
