"""What the library drops or garbles, read again from the frame that it has just parsed."""

from typing import Any

_ANT_PROBE_COUNT, _ANT_CELL_COUNT, _ANT_SWITCH_STATES = 8, 9, 46
# Off, on, and off by hand; then full, for charge; and held on for a charger.
_ANT_NORMAL_DISCHARGE_STATES = {0x00, 0x01, 0x0F, 0x0B}
_ANT_NORMAL_CHARGE_STATES = _ANT_NORMAL_DISCHARGE_STATES | {0x04}
_SEPLOS_FLAGS_BLOCK, _SEPLOS_FLAGS = 5, slice(4, 13)
_SEPLOS_SWITCH_BYTE = 0xFF << 16
_SEPLOS_STATES = _SEPLOS_SWITCH_BYTE | 0x0F << 8 | 0x40 << 48  # the balancer's, and heating
_NOVA_CURRENT, _NOVA_DISCHARGING = slice(54, 58), 1 << 31


def reread(model: str, bms: Any) -> dict[str, Any]:
    """Values to put over those of the sample that `bms` has just given."""
    match model:
        case "ant":
            return {"problem_code": _ant_problem_code(bms._msg)}
        case "jikong":
            return {"firmware_major": bms._sw_version}
        case "seplos":  # the library leaves out the MOSFETs' temperature and the lockouts
            flags = int.from_bytes(bms._msg[_SEPLOS_FLAGS_BLOCK][_SEPLOS_FLAGS])
            return {"problem_code": flags & ~_SEPLOS_STATES}
        case "ws_nova":  # the library takes bit 15 for the sign, which fails from 32.8 A
            stored = int.from_bytes(bms._msg[_NOVA_CURRENT])
            amperes = (stored & ~_NOVA_DISCHARGING) / 1000
            return {"current": -amperes if stored & _NOVA_DISCHARGING else amperes}
    return {}


def _ant_problem_code(frame: bytes) -> int:
    """The library keeps four bits of each state, so 0x11, too cold to charge, passes for "on"."""
    at = _ANT_SWITCH_STATES + 2 * (frame[_ANT_PROBE_COUNT] + frame[_ANT_CELL_COUNT])
    charge, discharge = frame[at : at + 2]
    code = 0 if charge in _ANT_NORMAL_CHARGE_STATES else charge
    return code if discharge in _ANT_NORMAL_DISCHARGE_STATES else code | discharge << 8
