"""PACE's frames explained, for `decode` and for overhearing a master."""

from collections.abc import Iterable
from typing import TypeVar

from gateway.model import Reading
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_records import ALL_PACKS
from gateway.protocols.base.ascii_traffic import AsciiDecoder, AsciiOverhearer, Content, undecoded
from gateway.protocols.base.dialects import PACE
from gateway.protocols.base.fields import Fields, require
from gateway.protocols.pace import controls, flags, history, identity, settings, telemetry
from gateway.protocols.pace.commands import MASTER, REFUSED, RETURN_CODES, Command
from gateway.protocols.pace.numbering import PackNumbering

T = TypeVar("T")

_SWITCHES = (Command.CHARGE_SWITCH, Command.DISCHARGE_SWITCH)
_CAPACITIES_SIZE = 6


class PaceDecoder(AsciiDecoder):
    protocol = PACE
    commands = Command
    return_codes = RETURN_CODES

    def __init__(self) -> None:
        super().__init__()
        self._numbering = PackNumbering()

    def _request_content(self, frame: Envelope) -> Content:
        if frame.second_code in {Command.READINGS, Command.FLAGS} and frame.data:
            self._numbering.note_request(frame.data[0])
        if group := settings.BY_WRITE.get(frame.second_code):
            return Content(frame.address, settings=group.decode_write(frame.data))
        if frame.second_code == Command.SET_CLOCK:
            return Content(frame.address, settings=controls.decode_clock_setting(frame.data))
        return undecoded(frame)

    def _reply_contents(self, frame: Envelope, command: int, asked: bytes) -> list[Content]:
        is_refused_switch = frame.second_code == REFUSED and command in _SWITCHES
        require(not frame.second_code or is_refused_switch, "it is an error")
        if command == Command.READINGS:
            readings = telemetry.decode_readings(frame)
            return [
                Content(number, reading, fields={} if reading else {"offline": True})
                for number, reading in self._by_pack(readings, asked).items()
            ]
        if command == Command.FLAGS:
            records = self._by_pack(flags.decode_codes(frame), asked)
            return [Content(n, flags.decode_flags(codes)) for n, codes in records.items()]
        return [_setting_content(frame, command) or _other_content(frame, command)]

    def _by_pack(self, records: telemetry.PackRecords[T], asked: bytes) -> dict[int, T]:
        if not asked:
            return records.by_pack
        number = MASTER if asked[0] == ALL_PACKS else asked[0]  # a TDT then sends only its own
        self._numbering.note_only_reply(records, number)
        return self._numbering.resolve(records, number).by_pack

    def _commands_by_layout(self, data: bytes) -> Iterable[int]:
        """Groups of settings share their sizes, so they are decoded only after their request."""
        yield from (Command.FLAGS, Command.READINGS, Command.HISTORY)
        if len(data) == 2 * identity.TEXT_SIZE:
            yield Command.SERIAL_NUMBER
        elif len(data) == identity.TEXT_SIZE:  # a serial number can be as short
            is_version = any(mark in data for mark in b"-._")
            yield Command.FIRMWARE if is_version else Command.SERIAL_NUMBER


class PaceOverhearer(AsciiOverhearer):
    decoder = PaceDecoder


def _setting_content(frame: Envelope, command: int) -> Content | None:
    address, data = frame.address, frame.data
    if group := settings.BY_READ.get(command):
        return Content(address, settings=group.decode(data))
    if command == Command.READ_CLOCK:
        return Content(address, settings=controls.decode_clock_setting(data))
    if command in _SWITCHES:
        require(len(data) == 1, "it is not the state of the switches")
        return Content(address, flags.decode_switches(data[0]))
    if command == Command.CONTROL:
        require(len(data) == 2, "it is not the reply to a control")
        values = controls.decode_control_byte(data[1])
        return Content(address, settings=values, fields={"control_byte": data[1]})
    return None


def _other_content(frame: Envelope, command: int) -> Content:
    address, data = frame.address, frame.data
    match command:
        case Command.FIRMWARE:
            return Content(address, info=identity.decode_firmware(data))
        case Command.SERIAL_NUMBER:
            return Content(address, info=identity.decode_serial_numbers(data))
        case Command.HISTORY:
            record = history.decode_record(data)
            return Content(address, record.reading, fields={"recorded": record.time})
        case Command.PACK_COUNT:  # on RS485 the pack gives its address instead
            require(len(data) == 1, "it is not a count of packs")
            return Content(address, fields={"pack_count": data[0]})
        case Command.CAPACITIES:
            require(len(data) == _CAPACITIES_SIZE, "it is not three capacities")
            remaining, full, rated = (word / 100 for word in Fields(data).unpack("3H"))
            return Content(
                address,
                Reading(remaining_capacity=remaining, full_capacity=full, rated_capacity=rated),
            )
    return undecoded(frame)
