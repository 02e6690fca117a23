"""What a Seplos takes outside its parameter block."""

from gateway.model.setting import Proof, Setting
from gateway.model.values import Action, Choice, Clock, Switch, Text
from gateway.protocols.seplos.commands import Command

_ON_OFF = Switch(on=0x10, off=0x1F)
_OFTEN_REFUSED = "Known firmware refuses it on the wire and ignores it over Bluetooth."
_A_BYTE = r"(25[0-5]|2[0-4]\d|1?\d?\d)"


def _switch(name: str, control: int, note: str) -> Setting:
    return Setting(name, control, _ON_OFF, proof=Proof.CONDUCTION, note=note)


def _action(name: str, control: int, note: str = "") -> Setting:
    return Setting(name, control, Action(), proof=Proof.NONE, note=note)


# For these, `at` is the id within 45H.
RESTART = _action("restart", 6)
REMOTE_CONTROLS = (
    _switch("discharge", 0, _OFTEN_REFUSED),
    _switch("charge", 1, _OFTEN_REFUSED),
    _switch("current_limiter", 2, _OFTEN_REFUSED),
    _switch("heater", 3, "Known firmware runs the heater for an hour."),
    _action("shutdown", 4),
    _action("factory_reset", 5, "Erases the history, the cycle count and the energy totals."),
)

CLOCK = Setting("clock", Command.SET_CLOCK, Clock())

_CAN = ("none", "PN_GDLT", "GRWT", "VCTR", "SMA_SF", "GINL", "STUD", "MUST")
_RS485 = ("none", "PN", "GRWT", "VLTC", "SF", "Luxp", "STUD")
CAN_PROTOCOLS, RS485_PROTOCOLS = Choice(dict(enumerate(_CAN))), Choice(dict(enumerate(_RS485)))
INVERTER_PROTOCOLS = (
    Setting(
        "can_protocol",
        Command.CAN_PROTOCOL,
        CAN_PROTOCOLS,
        note="MUST needs firmware 16.06.11, and sets the bus to 100 kbit/s.",
    ),
    Setting(
        "rs485_protocol", Command.RS485_PROTOCOL, RS485_PROTOCOLS, note="Known firmware refuses it."
    ),
)
GROUP_AND_NUMBER = Setting(
    "group_and_number",
    Command.GROUP_AND_NUMBER,
    Text(f"{_A_BYTE}, ?{_A_BYTE}", "a group and a number from 0 to 255, such as 1,0"),
    proof=Proof.NONE,
    note="Renames the Bluetooth module.",
)
