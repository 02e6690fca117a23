"""A simulated Seplos V3 on a wire, a bank's master, and a Bluetooth module."""

import struct
from collections.abc import Mapping, Sequence
from statistics import fmean

from gateway.protocols.base import modbus
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.modbus import ModbusFrame, ModbusFunction
from gateway.protocols.base.simulator import (
    PolledSimulator,
    Quirk,
    SimulatedPack,
    Simulator,
    Writes,
)
from gateway.protocols.seplos_v3 import blocks, requests
from gateway.protocols.seplos_v3.blocks import (
    COILS,
    EIA,
    EIB,
    EIC,
    PIA,
    PIB,
    PIC,
    SFA,
    SPA,
    VIA,
    Block,
)
from gateway.protocols.seplos_v3.flags import STATE_BYTE, SWITCH_BYTE
from gateway.protocols.seplos_v3.settings import PARAMETERS, encode_setting
from gateway.protocols.seplos_v3.telemetry import KELVIN, LAYOUT, MAX_CELLS, MAX_PROBES

_DISCHARGING, _CHARGING, _STANDBY = 0x01, 0x02, 0x10
_REGISTER = {setting.name: setting.at for setting in PARAMETERS}


def _factory_settings(pack: SimulatedPack) -> list[float]:
    """In the order of SPA's registers."""
    high, low = (3.4, 3.5, 3.4, 3.65), (3.1, 2.9, 3.1, 2.7)
    pack_limits = [volts * pack.cell_count for volts in (3.375, 3.5, 3.375, 3.6, 3, 2.9, 3, 2.7)]
    return [
        *(MAX_PROBES, pack.cell_count, *pack_limits, *high, *low, 2, 1, 0.5),
        *(203, 205, 210, 10, 300, 0.3, 203, 205, 210, 10, 350, 0.3, 300, 0.0001, 60, 5),
        *(300, 205, 1, 3.5, 3.4, 1.5, 100, 80, 20, 3),
        *(47, 50, 50, 55, 5, 2, 0, -10, 50, 55, 55, 60, 3, -10, 0, -15),
        *(47, 50, 55, 60, 3, 0, 0, -10, 85, 95, 85, 110, 10, 0, 50, 0),
        *(10, 3.4, 0.05, 0.03, 96, 15, 10, 7, 5, pack.capacity, pack.capacity, pack.remaining),
        *(48, 6, 240, 10, 0, 0, 0, 0, 0.5, 0.3, 3.6 * pack.cell_count, 180, 180, 0, 8),
    ]


def _registers(words: Sequence[float]) -> bytes:
    return struct.pack(f">{len(words)}H", *(round(word) & 0xFFFF for word in words))


def _laid_out(block: Block, values: Mapping[str, float], others: Mapping[int, float]) -> bytes:
    """A block of live values by their keys. `others` are registers that have no key."""
    words = dict(others)
    for at, (key, kind) in LAYOUT.items():
        if block.holds(block.function, at):
            words[at] = stored = kind.encode(values[key])
            words |= {at + 1: stored >> 16} if kind.size == 4 else {}
    return _registers([words.get(block.start + index, 0) for index in range(block.length)])


def _reply(request: ModbusFrame, data_by_block: Mapping[Block, bytes]) -> bytes:
    """Any part of a block can be read, but nothing past its end."""
    address, function = request.address, request.function
    if function not in {COILS, blocks.REGISTERS}:
        return modbus.exception(address, function, requests.NO_SUCH_FUNCTION)
    start, length = request.start_and_count
    for block, data in data_by_block.items():
        if block.holds(function, start) and block.holds(function, start + length - 1):
            offset, size = start - block.start, block.part(start, length).size
            if function == COILS:
                bits = int.from_bytes(data, "little") >> offset & (1 << length) - 1
                return modbus.read_reply(address, function, bits.to_bytes(size, "little"))
            return modbus.read_reply(address, function, data[2 * offset :][:size])
    return modbus.exception(address, function, requests.NO_SUCH_REGISTER)


class SeplosV3Simulator(PolledSimulator):
    """A pack that is alone on its wire, or has its own address there."""

    frames = blocks.FRAMES
    real_quirks = frozenset({Quirk.PIECES, Quirk.ECHO})
    max_cells = MAX_CELLS

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.stored = {
            setting.at: encode_setting(setting, value)
            for setting, value in zip(PARAMETERS, _factory_settings(pack), strict=True)
        }
        self.switches = b"\xff" * SFA.size
        self.flags = bytearray(PIC.size)
        """Coils to set in PIC, beside the state and the two switches."""
        self.maker = "XZH-ElecTech Co.,Ltd"
        self.serial_number = f"SP00B-SIM{pack.seed:03}{bus_address.address:03}"

    def live_blocks(self) -> dict[Block, bytes]:
        pack = self.pack
        pack.move()
        kelvin, values = KELVIN.encode(pack.temperature), self.values()
        cells = [*pack.cells, *[0] * (MAX_CELLS - pack.cell_count)]
        probes = [*[kelvin] * MAX_PROBES, *[KELVIN.offset] * MAX_PROBES]
        summary = {0x1008: fmean(pack.cells), 0x1009: kelvin, 0x100C: kelvin, 0x100D: kelvin}
        flags = self.flags.copy()
        flags[STATE_BYTE] |= (
            _CHARGING if pack.current > 0 else _DISCHARGING if pack.current < 0 else _STANDBY
        )
        flags[SWITCH_BYTE] |= pack.discharge_on | pack.charge_on << 1
        return {
            PIA: _laid_out(PIA, values, summary | {0x1011: 1000}),
            PIB: _laid_out(PIB, values, dict(enumerate([*cells, *probes], PIB.start))),
            PIC: bytes(flags),
        }

    def stored_blocks(self) -> dict[Block, bytes]:
        live = {
            _REGISTER["full_capacity"]: _registers([self.pack.capacity * 100]),
            _REGISTER["remaining_capacity"]: _registers([self.pack.remaining * 100]),
        }
        texts = [(self.maker, 20), ("BMS16S200A-SP00B", 20), ("15", 2), (self.serial_number, 60)]
        return {
            SPA: b"".join((self.stored | live).values()),
            SFA: self.switches,
            VIA: b"".join(text.encode().ljust(size, b"\0") for text, size in texts),
        }

    def values(self) -> dict[str, float]:
        """By the keys of a reading."""
        pack = self.pack

        def limit(name: str) -> int:
            return abs(int.from_bytes(self.stored[_REGISTER[name]], signed=True))

        return {
            "voltage": pack.voltage,
            "current": pack.current,
            "remaining_capacity": pack.remaining,
            "full_capacity": pack.capacity,
            "rated_capacity": int.from_bytes(self.stored[_REGISTER["rated_capacity"]]) / 100,
            "lifetime_discharge": pack.cycles * pack.capacity // 10,
            "soc": pack.soc,
            "soh": 100,
            "cycles": pack.cycles,
            "cell_max": max(pack.cells) / 1000,
            "cell_min": min(pack.cells) / 1000,
            "charge_current_limit": limit("charge_current_limit"),
            "discharge_current_limit": limit("discharge_current_limit"),
            "ambient_temperature": pack.temperature + 1,
            "mosfet_temperature": pack.temperature + 2,
        }

    def _answer(self, request: bytes) -> bytes | None:
        frame = modbus.parse(request)
        if frame.address != self.bus_address.address or not frame.is_request:
            return None
        if frame.function in {ModbusFunction.WRITE_REGISTERS, ModbusFunction.WRITE_COILS}:
            return self._write(request, frame)
        return _reply(frame, self.live_blocks() | self.stored_blocks())

    def _write(self, request: bytes, frame: ModbusFrame) -> bytes:
        (at, count), is_obeyed = frame.start_and_count, self._obeys(request)
        if count != 1 or at not in self.stored:
            return modbus.exception(frame.address, frame.function, requests.NO_SUCH_REGISTER)
        if self.writes is Writes.REFUSE:
            return modbus.exception(frame.address, frame.function, requests.BAD_VALUE)
        if is_obeyed and at == _REGISTER["full_capacity"]:
            self.pack.capacity = int.from_bytes(frame.values) / 100
        elif is_obeyed and at == _REGISTER["remaining_capacity"]:
            self.pack.remaining = int.from_bytes(frame.values) / 100
        elif is_obeyed:
            self.stored[at] = frame.values
        return modbus.write_reply(frame.address, at, count)


class BankMaster(Simulator):
    """The traffic on the wire of a linked bank. The first pack leads it, and answers nobody."""

    period = 0.2

    def __init__(self, packs: Sequence[SeplosV3Simulator]) -> None:
        super().__init__(packs[0].bus_address, packs[0].pack)
        self.packs = packs
        self.received = b""
        """Whatever was sent into the bank's traffic."""

    def receive(self, data: bytes) -> list[bytes]:
        self.received += data
        return []

    def broadcast(self) -> list[bytes]:
        master, *slaves = self.packs
        frames = []
        for pack in *slaves, master:
            address = pack.bus_address.address
            for block, data in pack.live_blocks().items():
                if pack is not master:
                    frames.append(requests.Read(address, block).encode())
                if not pack.silent:
                    frames.append(modbus.read_reply(address, block.function, data))
        return frames


class BluetoothModule(PolledSimulator):
    """The module of the first pack, which answers for the others too, by their order."""

    frames = blocks.FRAMES
    real_quirks = frozenset({Quirk.PIECES})

    def __init__(self, packs: Sequence[SeplosV3Simulator]) -> None:
        super().__init__(packs[0].bus_address, packs[0].pack)
        self.packs = packs
        self.has_slaves_flags = True
        """No capture shows whether a real module gives a slave's PIC."""

    def _answer(self, request: bytes) -> bytes | None:
        frame, master = modbus.parse(request), self.packs[0]
        if frame.function not in {COILS, blocks.REGISTERS}:
            self.written.append(request)
        if frame.address == requests.MODULE:
            return _reply(frame, self._bank_blocks() | master.stored_blocks())
        if frame.address == requests.MODULE_SETTINGS:
            return _reply(frame, master.stored_blocks())
        if frame.address > len(self.packs):
            return None
        live = self.packs[frame.address - 1].live_blocks()  # also of a lost slave, at worst
        if frame.address != requests.MASTER and not self.has_slaves_flags:
            del live[PIC]
        return _reply(frame, live)

    def _bank_blocks(self) -> dict[Block, bytes]:
        online = {index: pack for index, pack in enumerate(self.packs) if not pack.silent}
        members, master = [pack.values() for pack in online.values()], self.packs[0]
        values = {key: sum(each[key] for each in members) for key in members[0]}
        for key in "voltage", "soc", "soh", "cycles", "mosfet_temperature":
            values[key] /= len(members)
        celsius = [pack.pack.temperature for pack in online.values()]
        values |= {
            "packs_online": sum(1 << index for index in online),
            "packs_in_protection": 0,
            "pack_count": len(members),
            "charge_voltage_limit": 3.6 * master.pack.cell_count,
            "discharge_voltage_limit": 2.9 * master.pack.cell_count,
            "cell_max": max(each["cell_max"] for each in members),
            "cell_min": min(each["cell_min"] for each in members),
            "temperature_max": max(celsius),
            "temperature_min": min(celsius),
            "temperature_mean": fmean(celsius),
        }
        return {
            EIA: _laid_out(EIA, values, {}),
            EIB: _laid_out(EIB, values, {}),
            EIC: master.live_blocks()[PIC][STATE_BYTE:],
        }


SIMULATOR = SeplosV3Simulator
