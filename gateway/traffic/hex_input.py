"""Finds the bytes in pasted text: logs, hex dumps and our own recordings."""

import ast
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from gateway.links.can_frame import join_frame
from gateway.protocols.base.family import Family

_RECORDED = re.compile(r"(\S+Z) (\S+) (\S+) (rx|tx) ((?:[0-9A-F]{2})*)")
_TIME = re.compile(
    r"(?:\d{4}[-/]\d\d[-/]\d\d[T ]+|(?<![\w:.]))"
    r"[0-2]?\d:[0-5]\d:[0-5]\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?(?!\w|:[0-9a-fA-F]{2})"
)
_WORD = r"(?<![^\W_])(?:0x[0-9a-f]|(?:(?:0x)?[0-9a-f]{2})++)(?![^\W_])"
_RUNS = [
    re.compile(rf"{_WORD}(?:{separator}{_WORD})*+", re.IGNORECASE)
    for separator in (r"[\s,]+", r"\.", ":", "-")
]
_BEFORE_THE_BYTES = re.compile(r"(^|[^\w\s]|\b[rt]x)\s*$", re.IGNORECASE)
_AFTER_THE_BYTES = re.compile(r"\W*(\(\d+( bytes)?\))?\W*")
MIN_BYTES_MID_LINE = 4
_LITERAL = re.compile(r"""\bb('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")""")
_ASCII_FRAME = re.compile(r"~[0-9A-Fa-f]{12,}")
_CAN_FORMS = (
    re.compile(r"\b([0-9a-f]{1,8})#((?:[0-9a-f]{2}\.?)*)", re.IGNORECASE),
    re.compile(r"\b([0-9a-f]{3,8})\s+\[\d+\]((?:\s+[0-9a-f]{2}\b)*)", re.IGNORECASE),
    re.compile(r"\bT([0-9A-F]{8})[0-8]((?:[0-9A-F]{2}){0,8})"),
)


@dataclass
class Passage:
    """Bytes that are decoded together."""

    label: str
    pieces: list[bytes]


def passages(text: str, families: Sequence[Family]) -> list[Passage]:
    protocols, is_can = [family.name for family in families], "can" in families[0].links
    lines = [line.strip() for line in text.splitlines()]
    if recorded := [found for line in lines if (found := _RECORDED.fullmatch(line))]:
        return list(_from_recording(recorded, protocols, is_can=is_can))
    found_in = partial(_can_frame, families[0]) if is_can else _bytes
    pieces = [piece for line in lines if (piece := found_in(line))]
    return [Passage("", pieces)] if pieces else []


def _from_recording(
    lines: list[re.Match[str]], protocols: Collection[str], *, is_can: bool
) -> Iterator[Passage]:
    """Split a recording into passages: what one link carried until the direction changed."""
    latest: dict[str, tuple[str, Passage]] = {}
    for line in lines:
        time, names, link, direction, digits = line.groups()
        if set(names.split(",")).isdisjoint(protocols):
            continue
        if link not in latest or (latest[link][0] != direction and not is_can):
            latest[link] = direction, Passage(f"{time} {link} {'' if is_can else direction}", [])
            yield latest[link][1]
        latest[link][1].pieces.append(bytes.fromhex(digits))


def _bytes(line: str) -> bytes:
    if literal := _LITERAL.search(line):
        with suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
            data: bytes = ast.literal_eval(literal[0])
            return _bytes(data.decode()) if re.fullmatch(rb"[0-9a-fA-F ]+", data) else data
    if frames := _ASCII_FRAME.findall(line):
        return "".join(f"{frame}\r" for frame in frames).encode()
    line = _TIME.sub("|", line).replace("\\x", " 0x")
    runs = (run for pattern in _RUNS for run in pattern.finditer(line))
    if not (longest := max(runs, key=lambda run: len(_digits(run[0])), default=None)):
        return b""
    data = bytes.fromhex(_digits(longest[0]))
    # A few digits among words are a count or a word, unless they stand where a log puts its data.
    stands_alone = _BEFORE_THE_BYTES.search(line[: longest.start()][-40:])
    is_data = stands_alone and _AFTER_THE_BYTES.fullmatch(line[longest.end() :][:40])
    return data if is_data or len(data) >= MIN_BYTES_MID_LINE else b""


def _digits(run: str) -> str:
    words = re.findall(r"[0-9a-f]+", run.lower().replace("0x", " "))
    return "".join(word.zfill(2) for word in words)


def _can_frame(family: Family, line: str) -> bytes:
    for form in _CAN_FORMS:
        if found := form.search(line):
            return join_frame(int(found[1], 16), bytes.fromhex(found[2].replace(".", "")))
    data = _bytes(line)
    return join_frame(family.can_id_of(data), data) if 0 < len(data) <= 8 else data
