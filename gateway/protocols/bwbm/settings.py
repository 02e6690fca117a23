"""What can be written to a BWBM."""

import struct
from collections.abc import Mapping
from datetime import datetime

from gateway.model.setting import Proof, Setting
from gateway.model.values import Clock, Number, Switch, Value
from gateway.protocols.base.units import COUNT
from gateway.protocols.bwbm.frame import Function
from gateway.protocols.bwbm.records import encode_clock
from gateway.protocols.bwbm.telemetry import CHARGE, DISCHARGE

_CAPACITY = Number("Ah", 10, high=6553.5)

CLOCK = Setting("clock", Function.SET_CLOCK, Clock(), note="Not every board has one.")
# In the order of the frame that carries all three.
COUNTERS = (
    Setting("cycles", Function.SET_CAPACITY, COUNT, block="capacity"),
    Setting("remaining_capacity", Function.SET_CAPACITY, _CAPACITY, drift=0.2, block="capacity"),
    Setting(
        "full_capacity", Function.SET_CAPACITY, _CAPACITY.within(0.1, 6553.5), block="capacity"
    ),
)
SETTINGS = (
    Setting("charge", CHARGE, Switch(), proof=Proof.CONDUCTION),
    Setting("discharge", DISCHARGE, Switch(), proof=Proof.CONDUCTION),
    CLOCK,
    *COUNTERS,
)


def encode_write(
    changes: Mapping[Setting, Value], current: Mapping[str, Value]
) -> tuple[Function, bytes]:
    setting, value = next(iter(changes.items()))
    if setting is CLOCK:
        return Function.SET_CLOCK, encode_clock(datetime.fromisoformat(str(value)))
    if setting in COUNTERS:
        cycles, remaining, full = (changes.get(each, current[each.name]) for each in COUNTERS)
        words = COUNT.encode(cycles), _CAPACITY.encode(remaining), _CAPACITY.encode(full)
        return Function.SET_CAPACITY, struct.pack("<3H", *words)
    # A mask, then the value, in which a set bit means off.
    mask = sum(switch.at for switch in changes)
    return Function.SET_SWITCHES, bytes([mask, sum(s.at for s, on in changes.items() if not on)])
