"""A simulated JK board behind its Bluetooth module."""

from gateway.model.values import Text
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import PolledSimulator, Quirk, SimulatedPack
from gateway.protocols.jk.ble import frame
from gateway.protocols.jk.ble.frame import ACKNOWLEDGEMENT, Command, Request
from gateway.protocols.jk.ble.writes import decode_write
from gateway.protocols.jk.records.record import AT_TEXT, Layout, RecordType
from gateway.protocols.jk.records.settings import FIELDS
from gateway.protocols.jk.records.simulator import SimulatedBoard

_NOTIFICATION_SIZE = 20


class JkBleSimulator(PolledSimulator):
    frames = frame.FRAMES
    real_quirks = frozenset({Quirk.AT_TEXT, Quirk.PIECES})
    period = 0.5

    def __init__(
        self, bus_address: BusAddress, pack: SimulatedPack, layout: Layout = Layout.JK02_32S
    ) -> None:
        super().__init__(bus_address, pack)
        self.board = SimulatedBoard(pack, layout)
        self.is_streaming = False
        self.requests: list[int] = []
        """The register of each request. The board beeps at every one."""
        self.loses = 0.0
        """The share of records that lose a notification."""

    def broadcast(self) -> list[bytes]:
        if not self.is_streaming:
            return []
        return [self._over_the_air(self.board.record(RecordType.CELL_INFO))]

    def _answer(self, request: bytes) -> bytes | None:
        if frame.is_record(request):
            return None
        parsed, board = frame.parse_request(request), self.board
        self.requests.append(parsed.register)
        records = []
        match parsed.register:
            case Command.DEVICE_INFO:
                records = [board.record(RecordType.DEVICE_INFO)]
            case Command.SETTINGS:
                self.is_streaming, records = True, [board.record(RecordType.SETTINGS)]
                if board.board.is_inverter_board:
                    records.append(board.record(RecordType.DEVICE_INFO))
            case Command.LOGBOOK:
                records = [board.record(RecordType.LOGBOOK)]
            case Command.DETAIL_LOG:
                records = board.detail_log()
            case _:
                if self._obeys(request) and board.board.takes(parsed.register):
                    self._store(parsed)
        return b"".join(map(self._over_the_air, records)) + ACKNOWLEDGEMENT

    def _store(self, request: Request) -> None:
        changes = decode_write(request, self.board.layout)
        for name, field in FIELDS[self.board.layout].items():
            if field.register == request.register and isinstance(field.kind, Text):
                changes[name] = request.value.decode(errors="replace")
        for name, value in changes.items():
            self.board.set(name, value)

    def _over_the_air(self, record: bytes) -> bytes:
        if self.pack.random.random() < self.loses:
            lost = self.pack.random.randrange(0, len(record), _NOTIFICATION_SIZE)
            record = record[:lost] + record[lost + _NOTIFICATION_SIZE :]
        return 2 * AT_TEXT + record if Quirk.AT_TEXT in self.quirks else record


SIMULATOR = JkBleSimulator
