"""The replies that only the wired protocol has. None names its command, so its shape must."""

from gateway.model import DeviceInfo, Reading
from gateway.protocols.base.fields import Fields, require, text
from gateway.protocols.seplos.flags import Flags
from gateway.protocols.seplos.telemetry import celsius, read_measurements

_WIRED_CELLS = 16


def decode_telemetry(data: bytes) -> Reading:
    fields = Fields(data)
    reading, _, more = read_measurements(fields)
    fields.end()
    if len(more) == 4:
        offset, idle = (word - (word >> 15 << 16) for word in more[:2])
        reading.extra |= {
            "current_offset": offset / 1000,
            "idle_current": idle / 1000,
            "lifetime_energy_in": more[2] / 10,
            "lifetime_energy_out": more[3] / 10,
        }
    return reading


def decode_alarms(data: bytes) -> Flags:
    fields = Fields(data)
    fields.take(2)
    levels = fields.take(fields.byte()), fields.take(fields.byte()), fields.take(2)
    tail = Fields(fields.take(fields.byte()))
    fields.end()
    require(levels[0], "it has no cells")
    events, switches, balancing = tail.take(6), tail.byte(), tail.bitmap(_WIRED_CELLS)
    return Flags(
        levels=levels,
        switches=switches,
        balancing=balancing,
        status=tail.byte(),
        broken_wires=tail.bitmap(_WIRED_CELLS),
        events=events + tail.take(2),
    )


def decode_identity(data: bytes) -> DeviceInfo:
    require(len(data) == 32, "it is not an identity")
    model, major, minor, label = Fields(data).unpack("10s2B20s")
    return DeviceInfo(model=text(model), firmware=f"{major}.{minor}", extra={"label": text(label)})


def decode_slave_report(data: bytes) -> Reading:
    """What a slave tells its master in 5AH. Only `decode` shows it."""
    fields = Fields(data)
    highest, lowest, hottest, coldest, current, voltage, *charge, port = fields.unpack("2x4Hh5H")
    flags = Flags(events=fields.take(6), switches=fields.byte(), status=fields.byte())
    return flags.apply(
        Reading(
            voltage=voltage / 100,
            current=current / 100,
            remaining_capacity=charge[0] / 100,
            full_capacity=charge[1] / 100,
            soc=charge[2] / 10,
            cell_max=highest / 1000,
            cell_min=lowest / 1000,
            extra={
                "port_voltage": port / 100,
                "temperature_max": celsius(hottest),
                "temperature_min": celsius(coldest),
            },
        )
    )
