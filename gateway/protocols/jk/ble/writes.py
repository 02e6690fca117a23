"""The writes over Bluetooth, and what rules one out on a given board."""

import struct

from gateway.errors import Reason, Refused
from gateway.model import Reading, Setting, Value
from gateway.model.values import Clock, Kind, Number
from gateway.protocols.jk.ble.frame import Request
from gateway.protocols.jk.records.device_info import Board
from gateway.protocols.jk.records.record import Layout
from gateway.protocols.jk.records.settings import EPOCH, FIELDS, SettingField

_DRIFTS = {"soc": 1, "soh": 0.5, "voltage_calibration": 0.02}
# Within this share of the cells' sum, a calibrated board's readings still add up.
_MAX_CALIBRATION = 0.01


def _widest_kind(name: str) -> Kind:
    """One kind for all layouts. Each layout's own range is checked before a write."""
    kinds = [fields[name].kind for fields in FIELDS.values() if name in fields]
    if not (numbers := [kind for kind in kinds if isinstance(kind, Number)]):
        return kinds[0]
    return numbers[0].within(min(n.low for n in numbers), max(n.high for n in numbers))


# A setting's register depends on the layout. `at` is the one in the newest layout that has it.
_REGISTERS = {
    name: next(each[name].register for each in FIELDS.values() if name in each)
    for fields in FIELDS.values()
    for name in fields
}
SETTINGS = tuple(
    Setting(
        name,
        register,
        _widest_kind(name),
        writable=name != "board_address",  # its register is only a guess
        drift=_DRIFTS.get(name, 0),
    )
    for name, register in _REGISTERS.items()
)


def why_not_writable(name: str, board: Board) -> str | None:
    if not (field := FIELDS[board.layout].get(name)):
        return f"a {board.layout} board has no {name}"
    if not board.takes(field.register):
        return f"this board does not list {name} among the settings that it takes"
    if (board.layout, name) == (Layout.JK04, "balancing_start_voltage"):
        return f"it is not known for sure where a {board.layout} board takes {name}"
    return None


def encode_write(field: SettingField, value: Value) -> bytes:
    stored = field.to_stored(value)
    if not isinstance(stored, bytes):
        stored = struct.pack("<" + (field.write_code or field.code), stored)
    return Request(field.register, stored).encode()


def decode_write(request: Request, layout: Layout) -> dict[str, Value]:
    """What a board of this layout takes the write for. Empty if that is no known setting."""
    for name, field in FIELDS[layout].items():
        code = "<" + (field.write_code or field.code)
        if field.register == request.register and struct.calcsize(code) == len(request.value):
            return {name: field.from_stored(*struct.unpack(code, request.value))}
    return {}


def check_value(name: str, value: Value, board: Board, reading: Reading) -> None:
    """Refuse what lies beyond this board's own limits. It is not known to refuse anything."""
    kind = FIELDS[board.layout][name].kind
    if isinstance(kind, Clock) and str(value) < EPOCH.isoformat():
        raise Refused(f"the clock of a JK begins in {EPOCH.year}")
    if not isinstance(kind, Number):
        return
    if name == "voltage_calibration":
        total = sum(filter(None, reading.cell_voltages or ()))
        margin = _MAX_CALIBRATION * total
        kind = kind.within(round(total - margin, 3), round(total + margin, 3))
    elif rating := _rating(name, board):
        kind = kind.within(kind.low, min(kind.high, rating))
    if not kind.low <= float(value) <= kind.high:
        raise Refused(f"on this {board.info.model}, {name} takes {kind.accepts}", Reason.UNSAFE)


def _rating(name: str, board: Board) -> float | None:
    if name in {"charge_overcurrent_protection", "discharge_overcurrent_protection"}:
        return board.rated_current
    return board.rated_balancing_current if name == "balancing_current_limit" else None
