"""Reads a log of any size line by line, in bounded memory."""

import codecs
import io
import re
from collections.abc import Callable, Iterator

from gateway.config.text_file import encoding_of

MAX_LINE_LENGTH = 1 << 18
_CHUNK_SIZE = 1 << 16
_MARK_SIZE = 4
# A longer line is split at least this far from its end, so that the rest still looks like data.
_MIN_REST = 64
_NOT_IN_A_WORD = re.compile(r"[^\w~]")


def log_lines(file: io.BufferedIOBase, before_waiting: Callable[[], None]) -> Iterator[str]:
    """Each line as soon as it has come. A very long line is given in parts.

    Only the hex matters, so a log in any code page will do.
    """
    rest = ""
    for text in _texts(file, before_waiting):
        *lines, rest = (rest + text.replace("\r", "\n")).split("\n")
        yield from lines
        if len(rest) > MAX_LINE_LENGTH:
            cut = _between_bytes(rest)
            yield rest[:cut]
            rest = rest[cut:]
    yield rest


def _texts(file: io.BufferedIOBase, before_waiting: Callable[[], None]) -> Iterator[str]:
    data = file.read(_MARK_SIZE)
    decoder = codecs.getincrementaldecoder(encoding_of(data))(errors="replace")
    while data:
        yield decoder.decode(data)
        before_waiting()
        data = file.read1(_CHUNK_SIZE)


def _between_bytes(line: str) -> int:
    """Where to split a long line: before a separator, or else after an even number of digits."""
    start = len(line) - 2 * _MIN_REST
    if separator := _NOT_IN_A_WORD.search(line, start, start + _MIN_REST):
        return separator.start()
    digits_before = start - len(line[:start].rstrip("0123456789abcdefABCDEF"))
    return start - digits_before % 2
