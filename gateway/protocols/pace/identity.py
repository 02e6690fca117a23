"""What a PACE says that it is (C1H, C2H)."""

from gateway.model import DeviceInfo
from gateway.protocols.base.fields import require, text

TEXT_SIZE = 20


def decode_firmware(data: bytes) -> DeviceInfo:
    """Most versions begin with the model, as in `P16S100A-1812-1.00`."""
    require(len(data) == TEXT_SIZE, "it is not a firmware version")
    firmware = text(data)
    return DeviceInfo(model=firmware and firmware.partition("-")[0], firmware=firmware)


def decode_serial_numbers(data: bytes) -> DeviceInfo:
    """The board's, and then the pack's. Either may be blank."""
    require(len(data) in {TEXT_SIZE, 2 * TEXT_SIZE}, "it is not a serial number")
    of_board, of_pack = text(data[:TEXT_SIZE]), text(data[TEXT_SIZE:])
    extra = {"pack_serial_number": of_pack} if of_pack else {}
    return DeviceInfo(serial_number=of_board or of_pack, extra=extra)
