"""The replies that only the binary protocol has: 61H, 62H and its 51H."""

from gateway.errors import FrameError
from gateway.model import Chemistry, DeviceInfo, Reading, Value
from gateway.protocols.base.fields import Fields, require, text
from gateway.protocols.seplos.ble.frame import V16_IDENTITY_SIZE
from gateway.protocols.seplos.controls import CAN_PROTOCOLS, RS485_PROTOCOLS
from gateway.protocols.seplos.flags import Flags
from gateway.protocols.seplos.telemetry import (
    build_reading,
    celsius,
    mend_whole_percent_health,
    read_measurements,
)

_CHEMISTRIES = {0x46: Chemistry.LFP, 0x47: Chemistry.NMC, 0x48: Chemistry.LCO, 0x49: Chemistry.LTO}
_EMPTY_BANK_SIZE = 40


def decode_pack(data: bytes) -> Reading:
    fields = Fields(data)
    reading, temperature_count, _ = read_measurements(fields)
    cell_count = len(reading.cell_voltages or ())
    flags = Flags(
        levels=(fields.take(cell_count), fields.take(temperature_count), fields.take(2)),
        status=fields.byte(),
        switches=fields.byte(),
        events=fields.take(fields.byte()),
        balancing=fields.bitmap(cell_count),
        broken_wires=fields.bitmap(cell_count),
    )
    fields.end()
    mend_whole_percent_health(reading, len(flags.events))
    return flags.apply(reading)


def decode_bank(data: bytes) -> Reading | None:
    """`None` for the empty form, which a lone pack or a slave sends."""
    if len(data) == _EMPTY_BANK_SIZE:
        return None
    fields = Fields(data)
    # It counts six temperatures and always carries four.
    _, address, _, highest, lowest, _, *temperatures = fields.unpack("3B2HB4H")
    *totals, counted = fields.unpack("h2HB")
    require(counted == 7, "its counts are not those of a bank's totals")
    reading = build_reading((), temperatures, [*totals, *fields.unpack("6H")], per_unit=10)
    online = [number - 1 for number in fields.bitmap(16)]
    flags = Flags(status=fields.byte(), switches=fields.byte(), events=fields.take(fields.byte()))
    fields.end()
    mend_whole_percent_health(reading, len(flags.events))
    hottest, coldest = map(celsius, temperatures[:2])
    reading.cell_max, reading.cell_min, reading.temperatures = highest / 1000, lowest / 1000, None
    reading.extra |= {
        "address": address,
        "packs_online": online,
        "temperature_max": hottest,
        "temperature_min": coldest,
    }
    return flags.apply(reading)


def decode_identity(data: bytes) -> tuple[DeviceInfo, dict[str, Value]]:
    """`slave_count` is `None` in the V1.6 form."""
    if len(data) == 36:
        maker, model, major, minor, can, rs485, cells, slaves = Fields(data).unpack("20s10s6B")
        firmware: str | None = f"{major}.{minor}"
    elif len(data) in {V16_IDENTITY_SIZE, V16_IDENTITY_SIZE + 1}:
        maker, model, version, can, rs485 = Fields(data).unpack("20s12s5s2B")
        firmware, slaves = text(version), None
        cells = next(iter(data[V16_IDENTITY_SIZE:]), None)  # from the header, if that had it
    else:
        raise FrameError("it is not an identity")
    info = DeviceInfo(
        model=text(model),
        firmware=firmware,
        chemistry=_CHEMISTRIES.get(cells),
        # Real packs put the name of their inverter protocol where the maker's belongs.
        extra={"label": text(maker), "slave_count": slaves},
    )
    protocols: dict[str, Value] = {
        "can_protocol": CAN_PROTOCOLS.decode(can),
        "rs485_protocol": RS485_PROTOCOLS.decode(rs485),
    }
    return info, protocols
