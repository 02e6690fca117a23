"""What the broadcast says about the battery itself."""

from gateway.model import DeviceInfo
from gateway.protocols.inverter_can.frames import MAX_DATA, Frames, Id, printable_start
from gateway.protocols.inverter_can.telemetry import is_deye, values_of


def decode_identity(frames: Frames) -> DeviceInfo:
    version = frames.get(Id.FIRMWARE, b"")[2:4]
    return DeviceInfo(
        manufacturer=printable_start(frames.get(Id.MANUFACTURER, b"")).strip() or None,
        model=_model(frames),
        firmware=f"{version[0]}.{version[1]}" if len(version) == 2 and any(version) else None,
        serial_number=_serial_number(frames),
    )


def _model(frames: Frames) -> str | None:
    start = frames.get(Id.MODEL_OR_EXTREMES, b"").rstrip(b"\0")
    is_text = len(printable_start(start)) == len(start)
    if not start or not is_text or values_of(Id.MODEL_OR_EXTREMES, frames):
        return None
    has_end = len(start) == MAX_DATA and not is_deye(frames)  # Deye's 371 holds current limits
    end = frames.get(Id.MODEL_END, b"") if has_end else b""
    return printable_start(start + end).strip() or None


def _serial_number(frames: Frames) -> str | None:
    """`None` while its second half is awaited, since half a number looks like another battery."""
    start = printable_start(frames.get(Id.SERIAL_NUMBER, b""))
    if len(start.rstrip()) < MAX_DATA:
        return start.strip() or None
    if Id.SERIAL_NUMBER_END not in frames:
        return None
    return (start + printable_start(frames[Id.SERIAL_NUMBER_END])).strip()
