"""Decodes a log as it is read: pasted hex, other programs' logs and our own recordings."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby

from gateway.protocols.base.family import Family
from gateway.protocols.base.message import Message
from gateway.traffic.can_lines import can_frame_in
from gateway.traffic.hex_lines import HexLines

_RECORDED = re.compile(r"(\S+Z) (\S+) (\S+) (rx|tx) ([0-9A-F]*)")
# More than one file of a recording holds, so that only endless input is ever cut.
MAX_HELD_CHARACTERS = 6_000_000
MAX_BYTES_UNDECIDED = 1 << 16


@dataclass
class _RecordedExchange:
    """A request of a recording with what came after it, or all that a link heard unasked."""

    label: str
    request: bytes = b""
    request_label: str = ""
    pieces: list[bytes] = field(default_factory=list)
    size: int = 0
    """Of its lines, in characters."""


class LogDecoder:
    """Gives the messages in a log, each with the time and link that a recording has for it."""

    def __init__(self, families: Sequence[Family]) -> None:
        """Several families are the protocols that one name can mean."""
        self._families = families
        self._is_can = "can" in families[0].links
        self.byte_count = 0

    def decode(self, lines: Iterable[str]) -> Iterator[tuple[str, Message]]:
        stripped = filter(None, (line.strip().lstrip("\ufeff") for line in lines))
        parsed = (_RECORDED.fullmatch(line) or line for line in stripped)
        for is_pasted, group in groupby(parsed, key=lambda line: isinstance(line, str)):
            if is_pasted:
                pieces = self._pasted(line for line in group if isinstance(line, str))
                yield from (("", message) for message in self._messages(pieces))
                continue
            for exchange in self._exchanges(line for line in group if not isinstance(line, str)):
                for message in self._messages(iter(exchange.pieces)):
                    is_request = message.raw and message.raw in exchange.request
                    yield exchange.request_label if is_request else exchange.label, message

    def _pasted(self, lines: Iterable[str]) -> Iterator[bytes]:
        log = HexLines()
        for line in lines:
            piece = can_frame_in(self._families[0], line) if self._is_can else log.bytes_in(line)
            if piece:
                yield piece
        if rest := log.finish():
            yield rest

    def _exchanges(self, lines: Iterable[re.Match[str]]) -> Iterator[_RecordedExchange]:
        """Sort a recording's lines by link. A reply stays with the request that explains it."""
        names = {family.name for family in self._families}
        held: dict[str, _RecordedExchange] = {}
        size = 0
        for line in lines:
            time, protocols, link, direction, digits = line.groups()
            if names.isdisjoint(protocols.split(",")):
                continue
            data = bytes.fromhex(digits[: len(digits) // 2 * 2])  # the last line may be cut short
            label = f"{time} {link}" if self._is_can else f"{time} {link} {direction}"
            if direction == "tx" and not self._is_can:
                if link in held:
                    size -= held[link].size
                    yield held.pop(link)
                held[link] = _RecordedExchange(label, data, label)
            exchange = held.setdefault(link, _RecordedExchange(label))
            if exchange.label == exchange.request_label:
                exchange.label = label
            exchange.pieces.append(data)
            exchange.size += line.end()
            if (size := size + line.end()) > MAX_HELD_CHARACTERS:
                yield from held.values()
                held, size = {}, 0
        yield from held.values()

    def _messages(self, pieces: Iterator[bytes]) -> Iterator[Message]:
        pieces = self._counted(pieces)
        if len(self._families) == 1:
            yield from self._families[0].decode(pieces)
            return
        yield from _by_best_family(self._families, pieces)

    def _counted(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            self.byte_count += len(piece)
            yield piece


def _by_best_family(families: Sequence[Family], pieces: Iterator[bytes]) -> Iterator[Message]:
    """Decode by the family that first finds a valid frame, or else by the one that finds most."""
    seen: list[bytes] = []
    size = tried_at = 0
    for piece in pieces:
        seen.append(piece)
        if (size := size + len(piece)) < 2 * tried_at:
            continue
        tried_at = size
        family, messages = _best(families, seen)
        if any(not message.problem for message in messages):
            yield from family.decode(chain(seen, pieces))
            return
        if size > MAX_BYTES_UNDECIDED:
            yield from messages
            seen, size, tried_at = [], 0, 0
    yield from _best(families, seen)[1]


def _best(families: Sequence[Family], pieces: list[bytes]) -> tuple[Family, list[Message]]:
    attempts = [(family, list(family.decode(pieces))) for family in families]
    return max(attempts, key=lambda each: (sum(not m.problem for m in each[1]), len(each[1])))
