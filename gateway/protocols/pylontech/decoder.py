"""Pylontech's frames explained, for `decode` and for overhearing an inverter."""

from collections.abc import Iterable

from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_records import ALL_PACKS
from gateway.protocols.base.ascii_traffic import AsciiDecoder, AsciiOverhearer, Content, undecoded
from gateway.protocols.base.dialects import PYLONTECH
from gateway.protocols.base.fields import require
from gateway.protocols.pylontech import identity, settings, telemetry
from gateway.protocols.pylontech.commands import RETURN_CODES, Command
from gateway.protocols.pylontech.telemetry import Maker

_BY_SIZE = {
    telemetry.LIMITS_SIZE: Command.INVERTER_LIMITS,
    settings.SETTINGS_SIZE: Command.SETTINGS,
    identity.IDENTITY_SIZE: Command.IDENTITY,
    identity.SERIAL_NUMBER_SIZE: Command.SERIAL_NUMBER,
    identity.FIRMWARE_SIZE: Command.FIRMWARE,
}


class PylontechDecoder(AsciiDecoder):
    protocol = PYLONTECH
    commands = Command
    return_codes = RETURN_CODES

    def __init__(self) -> None:
        super().__init__()
        self._makers: dict[int, Maker] = {}

    def _is_reply(self, frame: Envelope, request: Envelope | None) -> bool:
        is_error = request is not None and ascii_envelope.may_answer(request, frame)
        return ascii_envelope.is_reply(frame) or (is_error and frame != request)

    def _commands_by_layout(self, data: bytes) -> Iterable[int]:
        yield from (Command.READINGS, Command.FLAGS)
        if len(data) in _BY_SIZE:
            yield _BY_SIZE[len(data)]

    def _reply_contents(self, frame: Envelope, command: int, asked: bytes) -> list[Content]:
        require(not frame.second_code, "it is an error")
        maker = self._makers.get(frame.address, Maker.UNKNOWN)
        asked_all = asked == bytes([ALL_PACKS])
        if command == Command.READINGS:
            return [
                Content(address, fields={"offline": True})
                if record.measurements.is_blank
                else Content(address, record.reading(maker))
                for address, record in telemetry.decode_records(frame, asked_all=asked_all).items()
            ]
        if command == Command.FLAGS:
            flags = telemetry.decode_flags(frame, maker, asked_all=asked_all)
            return [Content(address, reading) for address, reading in flags.items()]
        return [self._single_content(frame, command)]

    def _single_content(self, frame: Envelope, command: int) -> Content:
        match command:
            case Command.INVERTER_LIMITS:
                return Content(frame.address, telemetry.decode_limits(frame))
            case Command.SETTINGS:
                return Content(frame.address, settings=settings.decode_settings(frame))
            case Command.IDENTITY:
                info = identity.decode_identity(frame)
                self._makers[frame.address] = Maker.named(info.manufacturer)
                return Content(frame.address, info=info)
            case Command.SERIAL_NUMBER:
                return Content(frame.address, info=identity.decode_serial_number(frame))
            case Command.FIRMWARE:
                return Content(frame.address, info=identity.decode_firmware(frame))
        return undecoded(frame)


class PylontechOverhearer(AsciiOverhearer):
    decoder = PylontechDecoder
    additions = (Command.FLAGS, Command.INVERTER_LIMITS)
    settings_command = Command.SETTINGS
