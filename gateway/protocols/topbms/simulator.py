"""A simulated TOPBMS."""

from gateway.links.can_frame import join_frame, split_frame
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import DemoPack, Quirk, SimulatedPack, Simulator
from gateway.protocols.topbms import COMMAND_ID, DATA_ID, groups, telemetry
from gateway.protocols.topbms.settings import STORED

# By command code, as stored.
_FACTORY = {
    0x01: 280,
    0x02: 3000,
    0x05: 360,
    0x06: 600,
    0x0A: 345,
    0x0B: 300,
    0x0C: 1,
    0x0D: 1,
    0x0E: 260,
    0x0F: 600,
    0x11: 340,
    0x15: 2,
    0x16: 2,
    0x17: 50,
    0x18: 0,
    0x19: 2,
    0x1A: 40,
    0x1B: 0,
}


class TopbmsSimulator(Simulator):
    real_quirks = frozenset({Quirk.SHUFFLE})
    max_cells = groups.MAX_CELLS
    period = 1.0
    can_id_bits = 29
    demo_pack = DemoPack(cell_count=96, capacity=120)

    def __init__(self, bus_address: BusAddress, pack: SimulatedPack) -> None:
        super().__init__(bus_address, pack)
        self.stored = _FACTORY | {0x03: round(pack.capacity * 10), 0x04: pack.cell_count}
        self.greetings: set[bytes] = set()
        self.alarm_bits = 0
        self.channel_on_value = 1
        """What the document says. One owner's unit takes 2."""
        self.balances = True
        self.lifetime_discharge = 70489
        self.last_protection = 3

    def receive(self, data: bytes) -> list[bytes]:
        can_id, payload = split_frame(data)
        if can_id != self.bus_address[COMMAND_ID] or len(payload) < 3:
            return []
        if payload[:3] in groups.HANDSHAKE:
            self.greetings.add(payload[:3])
        elif self._obeys(data):
            self._carry_out(payload[0], int.from_bytes(payload[1:3]))
        return []

    def _carry_out(self, code: int, value: int) -> None:
        pack = self.pack
        match code:
            case 0x07:
                pack.charge_on = pack.discharge_on = value == self.channel_on_value
            case 0x08:
                self.balances = value == 2
            case 0x09 | 0x14:
                pack.remaining = max(0, pack.capacity - (value if code == 0x14 else 0))
            case 0x12:
                self.lifetime_discharge = 0
            case 0x13:
                self.last_protection = 0
            case _:
                self.stored[code] = value

    def broadcast(self) -> list[bytes]:
        if len(self.greetings) < len(groups.HANDSHAKE):
            return []
        frames = [
            join_frame(self.bus_address[DATA_ID], groups.LAYOUT.pack(number, *group))
            for number, group in self._groups().items()
        ]
        if Quirk.SHUFFLE in self.quirks:
            self.pack.random.shuffle(frames)
        return frames

    def _groups(self) -> dict[int, list[int]]:
        pack = self.pack
        pack.move()
        shown = {number: [0, 0, 0, 0] for number in range(1, groups.LAST + 1)}
        for index, cell in enumerate(pack.cells):
            shown[groups.FIRST_CELLS + index // 3][index % 3] = cell
        for number, word, signs, mask in telemetry.PROBES[: (pack.cell_count + 11) // 12]:
            shown[number][word] = abs(round(pack.temperature * 10))
            shown[signs][0] |= mask if pack.temperature < 0 else 0
        status = self.alarm_bits | telemetry.HOST_BELOW_ZERO
        status |= telemetry.CHARGING * (pack.current > 0) | telemetry.CHANNEL_ON * pack.discharge_on
        status |= telemetry.BALANCING * (self.balances and pack.current > 20)
        shown[groups.CURRENT][:2] = round(pack.voltage * 10), abs(round(pack.current * 10))
        shown[0x04][:2] = round((pack.capacity - pack.remaining) * 10), round(pack.soc)
        shown[0x05][2], shown[groups.STATUS][1] = round(pack.remaining * 10), status
        switches = pack.discharge_on | pack.charge_on << 1
        shown[0x51] = [5000, min(pack.cells), max(pack.cells), switches]
        shown[0x52][:2] = divmod(self.lifetime_discharge, 0x10000)
        shown[0x53][3] = self.last_protection
        for setting in STORED:
            number, place = setting.shown
            shown[number][place] = self.stored[setting.at] & (0xFF if place == 3 else 0xFFFF)
        return shown


SIMULATOR = TopbmsSimulator
