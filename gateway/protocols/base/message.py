"""A decoded frame, as `decode` and the Python API give it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum
from typing import Any

from gateway.errors import FrameError
from gateway.model.info import DeviceInfo
from gateway.model.reading import Reading
from gateway.model.values import Value
from gateway.protocols.base.framing import Found, FrameFormat, Framer


@dataclass(frozen=True, slots=True)
class Message:
    raw: bytes
    title: str
    _: KW_ONLY
    fields: Mapping[str, Any] = field(default_factory=dict)
    """The header, and whatever has no place below."""
    reading: Reading | None = None
    info: DeviceInfo | None = None
    settings: Mapping[str, Value] | None = None
    problem: str | None = None
    """Why the frame is invalid. If it is set, nothing else was decoded."""


def name_of(commands: type[IntEnum], code: int) -> str:
    """A command in words, with its code."""
    name = next((command.name for command in commands if command == code), "unknown command")
    return f"{name.lower().replace('_', ' ')} (0x{code:02X})"


def invalid(raw: bytes, problem: str) -> Message:
    return Message(raw, "invalid frame", problem=problem)


def found_in(frames: FrameFormat, pieces: Iterable[bytes]) -> Iterator[Found]:
    """The frames in a stream, damaged ones included, each as soon as its last piece is taken."""
    framer = Framer(frames)
    for piece in pieces:
        yield from framer.feed(piece)
    yield from framer.finish()


def messages(
    frames: FrameFormat, explain: Callable[[bytes], Message], pieces: Iterable[bytes]
) -> Iterator[Message]:
    for frame, fault in found_in(frames, pieces):
        try:
            yield invalid(frame, fault) if fault else explain(frame)
        except FrameError as error:
            yield invalid(frame, str(error))
