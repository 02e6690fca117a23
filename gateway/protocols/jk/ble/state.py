"""What the records so far have told of a board."""

from collections.abc import Mapping

from gateway.errors import Refused
from gateway.model import Reading, Value
from gateway.protocols.jk.records.cell_info import add_rated_capacity, decode_reading
from gateway.protocols.jk.records.device_info import Board, decode_board
from gateway.protocols.jk.records.record import RecordType, RecordView
from gateway.protocols.jk.records.settings import decode_further_settings, decode_settings


class BoardState:
    """Decodes each record in the layout that this link's device info has chosen.

    Each `take_` method raises `FrameError` for a record that does not fit.
    """

    def __init__(self) -> None:
        self.board: Board | None = None
        self.values: dict[RecordType, Mapping[str, Value]] = {}
        """The settings that each type of record showed last."""
        self.on_new_link()

    def on_new_link(self) -> None:
        """Another board may answer now, so its layout has to be chosen and confirmed again."""
        self.has_device_info = self.has_settings = self.is_confirmed = False
        self.cell_info: tuple[RecordView, Reading] | None = None

    def take_device_info(self, record: bytes) -> Board:
        board, kind = decode_board(record), RecordType.DEVICE_INFO
        if board != self.board:  # nothing that is known of another board holds for this one
            self.values = {}
            self.on_new_link()
        self.board, self.has_device_info = board, True
        self.values[kind] = decode_further_settings(RecordView(record), kind, board)
        return board

    def take_settings(self, record: bytes) -> None:
        if self.board and self.has_device_info:
            settings = decode_settings(RecordView(record), self.board.layout)
            self.values[RecordType.SETTINGS], self.has_settings = settings, True

    def take_cell_info(self, record: bytes, board: Board) -> Reading:
        view = RecordView(record)
        reading = decode_reading(view, board.layout, is_inverter_board=board.is_inverter_board)
        add_rated_capacity(reading, self.values.get(RecordType.SETTINGS))
        self.is_confirmed |= bool(reading.voltage)  # with no cells, 0 V fits any layout
        self.cell_info = view, reading
        return reading

    def merge_settings(self) -> dict[str, Value] | None:
        """Those of all records, once a cell info has shown that their layout is the right one."""
        if not (self.board and self.cell_info):
            return None
        kind = RecordType.CELL_INFO
        self.values[kind] = decode_further_settings(self.cell_info[0], kind, self.board)
        merged = {name: value for part in self.values.values() for name, value in part.items()}
        merged.pop("voltage_calibration", None)  # it is read back as the live voltage
        return merged if RecordType.SETTINGS in self.values else None

    def confirmed(self) -> tuple[Board, Reading]:
        """For a write. Raises `Refused` unless a cell info has confirmed the layout."""
        if not (self.board and self.cell_info and self.is_confirmed):
            raise Refused(
                "nothing is written until the cells add up to the pack's voltage, which confirms "
                "the board's layout; check that the balance wires are plugged in"
            )
        return self.board, self.cell_info[1]
