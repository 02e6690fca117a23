"""Follows the requests and replies of PACE or Pylontech, for `decode` and for overhearing."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

from gateway.errors import FrameError
from gateway.model import DeviceInfo, Reading, Value
from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.ascii_records import FLAGS, READINGS
from gateway.protocols.base.dialects import mismatch, protocols_for, refusal
from gateway.protocols.base.framing import Found
from gateway.protocols.base.guarded import Overheard, Overhearer
from gateway.protocols.base.message import Message, found_in, invalid, name_of

MAX_FLAGS_AGE = 10.0
_MAX_WAIT_FOR_FLAGS = 2.0
_FROM_FLAGS = (
    "charge_enabled",
    "discharge_enabled",
    "balancing",
    "balancing_cells",
    "alarms",
    "warnings",
)


class Content(NamedTuple):
    """What a frame says of one pack."""

    address: int
    reading: Reading | None = None
    info: DeviceInfo | None = None
    settings: Mapping[str, Value] | None = None
    fields: Mapping[str, Any] = {}


def combined(reading: Reading, *additions: Reading | None) -> Reading:
    """A pack's measurements with its flags and limits, which come in other replies."""
    for addition in filter(None, additions):
        flags = {key: getattr(addition, key) for key in _FROM_FLAGS}
        known = {key: value for key, value in flags.items() if value is not None}
        reading = replace(reading, **known, extra=reading.extra | addition.extra)
    return reading


class AsciiDecoder(ABC):
    """Explains a stream frame by frame.

    A reply does not name its command. It is that of the request before it, if the reply's layout
    agrees; else the layout alone must tell.
    """

    protocol: ClassVar[str]
    commands: ClassVar[type[IntEnum]]
    return_codes: ClassVar[Mapping[int, str]]

    def __init__(self) -> None:
        self._request: Envelope | None = None

    @classmethod
    def decode(cls, pieces: Iterable[bytes]) -> Iterator[Message]:
        decoder = cls()
        for found in found_in(ascii_envelope.FRAMES, pieces):
            yield from decoder.explain(found)

    def explain(self, found: Found) -> list[Message]:
        """One message for the frame, or one for each pack that it reports on."""
        request, self._request = self._request, None
        if found.fault:
            return [invalid(found.frame, found.fault)]
        frame = ascii_envelope.parse(found.frame)
        if (other_protocol := mismatch(frame, self.protocol)) and not _is_common_request(frame):
            return [refusal(found.frame, other_protocol)]
        try:
            if self._is_reply(frame, request):
                return self._explain_reply(found.frame, frame, request)
            self._request = frame
            title = f"{name_of(self.commands, frame.second_code)} request"
            return [_message(found.frame, frame, title, self._request_content(frame), {})]
        except FrameError as error:
            return [invalid(found.frame, str(error))]

    def _is_reply(self, frame: Envelope, request: Envelope | None) -> bool:
        return ascii_envelope.is_reply(frame)

    def _request_content(self, frame: Envelope) -> Content:
        return undecoded(frame)

    @abstractmethod
    def _reply_contents(self, frame: Envelope, command: int, asked: bytes) -> list[Content]:
        """Decode a reply to this command. `asked` is the request's data, if that is known."""

    @abstractmethod
    def _commands_by_layout(self, data: bytes) -> Iterable[int]:
        """The commands to try in turn on a reply whose request is not known."""

    def _explain_reply(
        self, raw: bytes, frame: Envelope, request: Envelope | None
    ) -> list[Message]:
        command, contents = self._decode_reply(frame, request)
        title = "reply" if command is None else f"{name_of(self.commands, command)} reply"
        fields: dict[str, Any] = {"return_code": frame.second_code}
        if command is not None:
            fields["command"] = f"{command:02X}H"
        if frame.second_code or not frame.data:
            fields["outcome"] = outcome(frame.second_code, self.return_codes)
        return [_message(raw, frame, title, content, fields) for content in contents]

    def _decode_reply(
        self, frame: Envelope, request: Envelope | None
    ) -> tuple[int | None, list[Content]]:
        if request:
            command = request.second_code
            try:
                return command, self._reply_contents(frame, command, request.data)
            except FrameError:  # it may be a late reply to an earlier request
                if frame.second_code or not frame.data:
                    return command, [undecoded(frame)]
                others = set(self._commands_by_layout(frame.data)) - {command}
                if by_layout := self._try_each(frame, sorted(others)):
                    return by_layout
                raise
        if frame.second_code or not frame.data:
            return None, [undecoded(frame)]
        by_layout = self._try_each(frame, self._commands_by_layout(frame.data))
        return by_layout or (None, [undecoded(frame)])

    def _try_each(
        self, frame: Envelope, commands: Iterable[int]
    ) -> tuple[int, list[Content]] | None:
        for command in commands:
            with suppress(FrameError):
                return command, self._reply_contents(frame, command, b"")
        return None


def _is_common_request(frame: Envelope) -> bool:
    """Some boards answer these in any version, so only the reply shows the dialect."""
    is_request = frame.second_code in {READINGS, FLAGS} and not ascii_envelope.is_reply(frame)
    return is_request and bool(protocols_for(frame))


def outcome(return_code: int, meanings: Mapping[int, str]) -> str:
    meaning = meanings.get(return_code, "unknown error") if return_code else "success"
    return f"{meaning} ({return_code:02X}H)"


def undecoded(frame: Envelope) -> Content:
    return Content(frame.address, fields={"data": frame.data.hex(" ")})


def _message(
    raw: bytes, frame: Envelope, title: str, content: Content, fields: Mapping[str, Any]
) -> Message:
    header = {"version": f"{frame.version:02X}H", "address": content.address}
    return Message(
        raw,
        title,
        fields={**header, **fields, **content.fields},
        reading=content.reading,
        info=content.info,
        settings=content.settings,
    )


class _Heard(NamedTuple):
    reading: Reading
    at: float

    @property
    def is_fresh(self) -> bool:
        return time.monotonic() - self.at < MAX_FLAGS_AGE

    def follows(self, earlier: "_Heard") -> bool:
        return 0 <= self.at - earlier.at < _MAX_WAIT_FOR_FLAGS


class AsciiOverhearer(Overhearer):
    """Makes readings of the replies that a master or an inverter draws.

    Each reply names its pack, so a lost request credits nothing to the wrong one. A pack's
    measurements are passed on as they come, with its latest flags, and once more if the flags
    that follow them have changed. They wait for their flags only the first time, and under a
    master so slow that the last round's flags are too old.
    """

    decoder: ClassVar[type[AsciiDecoder]]
    additions: ClassVar[tuple[int, ...]] = (FLAGS,)
    """The commands whose replies add to a reading."""
    settings_command: ClassVar[int | None] = None

    def __init__(self) -> None:
        self._decoder = self.decoder()
        self._measurements: dict[int, _Heard] = {}
        self._additions: defaultdict[int, dict[int, _Heard]] = defaultdict(dict)
        self._awaited: defaultdict[int, set[int]] = defaultdict(set)

    def hear(self, found: Found) -> Iterator[Overheard]:
        for message in self._decoder.explain(found):
            if message.fields.get("return_code") != 0 or "command" not in message.fields:
                continue
            address, command = message.fields["address"], int(message.fields["command"][:2], 16)
            if command == self.settings_command and message.settings:
                yield Overheard(address, settings=message.settings)
            elif message.reading and self._note(address, command, message.reading):
                yield Overheard(address, self._reading_of(address))

    def _note(self, address: int, command: int, reading: Reading) -> bool:
        """Keep a part of a pack's reading, and say whether there is news to pass on."""
        heard, additions = _Heard(reading, time.monotonic()), self._additions[address]
        measured = self._measurements.get(address)
        if command == READINGS:
            self._awaited[address] = self._worth_waiting_for(address)
            self._measurements[address] = heard
            return not self._awaited[address]
        if command not in self.additions:
            return False
        before, additions[command] = additions.get(command), heard
        if not measured or not heard.follows(measured):
            return False
        awaited = self._awaited[address]
        has_changed = not before or replace(before.reading, time=reading.time) != reading
        is_news = command in awaited or (command == FLAGS and has_changed)
        awaited.discard(command)
        return is_news and not awaited

    def _worth_waiting_for(self, address: int) -> set[int]:
        """The commands whose replies are too old, and which followed the last measurements."""
        additions, last = self._additions[address], self._measurements.get(address)
        fresh = {command for command, each in additions.items() if each.is_fresh}
        if not last:
            return {FLAGS} - fresh
        return {command for command, each in additions.items() if each.follows(last)} - fresh

    def _reading_of(self, address: int) -> Reading:
        fresh = [each.reading for each in self._additions[address].values() if each.is_fresh]
        measurements = self._measurements[address].reading
        return combined(replace(measurements, time=time.time()), *fresh)
