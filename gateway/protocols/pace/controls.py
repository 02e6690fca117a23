"""What a PACE takes outside its groups of settings: switches, the clock, and shutting down."""

from datetime import datetime

from gateway.model import Setting, Value
from gateway.model.setting import Proof
from gateway.model.values import Action, Choice, Clock, Coded, Switch
from gateway.protocols.base.fields import require
from gateway.protocols.pace.commands import Command

CLOCK_SIZE = 6
_FIRST_YEAR = 2000
_CONDUCTS = Switch(on=0x00, off=0x01)
_ONLY_ONE_OFF = "The board refuses to have both switches off."

CHARGE, DISCHARGE = (
    Setting(name, command, _CONDUCTS, proof=Proof.CONDUCTION, note=_ONLY_ONE_OFF)
    for name, command in [
        ("charge", Command.CHARGE_SWITCH),
        ("discharge", Command.DISCHARGE_SWITCH),
    ]
)
# 99H has more codes. Sources disagree on some, and others change the inverter's protocol.
BUZZER = Setting("buzzer", Command.CONTROL, Switch(on=0x0D, off=0x0C))
LIMITER_GEAR = Setting("current_limiter_gear", Command.CONTROL, Choice({0x08: "high", 0x09: "low"}))
SHUTDOWN = Setting(
    "shutdown",
    Command.SHUT_DOWN,
    Action(),
    proof=Proof.NONE,
    note="A pack under load or charge is said to start again at once.",
)
CLOCK = Setting("clock", Command.SET_CLOCK, Clock())
IN_THE_FLAGS = (CHARGE, DISCHARGE, BUZZER, LIMITER_GEAR)
CONTROLS = (*IN_THE_FLAGS, SHUTDOWN, CLOCK)


def encode_control(setting: Setting, value: Value) -> bytes:
    """The data of the command `setting.at`."""
    if isinstance(setting.kind, Coded):
        return bytes([setting.kind.encode(value)])
    return encode_clock(datetime.fromisoformat(str(value)))


def decode_control_byte(bits: int) -> dict[str, Value]:
    """The byte of 44H that 99H sets, and repeats in its reply."""
    return {BUZZER.name: bool(bits & 0x01), LIMITER_GEAR.name: "low" if bits & 0x08 else "high"}


def decode_clock(data: bytes) -> datetime | None:
    """`None` for a clock that was never set."""
    require(len(data) == CLOCK_SIZE, "it is not a date and time")
    year, month, day, hour, minute, second = data
    try:
        return datetime(_FIRST_YEAR + year, month, day, hour, minute, second)
    except ValueError:
        return None


def decode_clock_setting(data: bytes) -> dict[str, Value]:
    moment = decode_clock(data)
    return {CLOCK.name: moment.isoformat()} if moment else {}


def encode_clock(moment: datetime) -> bytes:
    return bytes([moment.year - _FIRST_YEAR, *moment.timetuple()[1:6]])
