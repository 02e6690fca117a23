"""Finds the bytes in the lines of a log or a hex dump."""

import codecs
import re
import warnings
from contextlib import suppress
from itertools import chain

from gateway.protocols.base import ascii_envelope

MIN_BYTES_MID_LINE = 4
# More than any address or UUID has, so that such a run counts even beside a longer one.
MIN_BYTES_BESIDE_OTHERS = 17
MAX_PREFIX_LENGTH = 100
_CONTEXT = 40

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_TIME = re.compile(
    r"(?:\d{4}[-/]\d\d[-/]\d\d[T ]+|(?<![\w:.]))"
    r"[0-2]?\d:[0-5]\d:[0-5]\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?(?!\w|:[0-9a-fA-F]{2})"
)
_HEX_DUMP = re.compile(r"[0-9a-f]{8}(?:  ([0-9a-f ]+?) +\|.*\||: ((?:[0-9a-f]{2,4} )+) .*)")
_DIGIT = "[0-9a-fA-F]"
_BYTE = _DIGIT * 2
_WORD = rf"(?:(?:0[xX])?(?:{_BYTE})++|0[xX]{_DIGIT})(?![^\W_])"
# A run keeps to one kind of separator, so that it takes in no number from a log's prefix. Each
# pattern is listed under a character that a line must have for it to be worth trying.
_RUNS = {
    mark: re.compile(rf"(?={_DIGIT})(?<![^\W_]){_WORD}(?:{separator}{_WORD}){repeats}")
    for mark, separator, repeats in (
        ("", r"[\s,]+", "*+"),
        (".", r"\.", "++"),
        (":", ":", "++"),
        ("-", "-", "++"),
    )
}
# What most logs have: a prefix, and then single bytes to the end of the line.
_USUAL_LINE = re.compile(
    rf"(?:[^\w\s,]|[g-zG-Z]) ({_BYTE}([ .:-]){_BYTE}(?:\2{_BYTE}){{6,}}+)(?: \(\d+\))?$"
)
_NO_SEPARATORS = str.maketrans("", "", " \t,.:-")
_ONLY_HEX = re.compile(r"[0-9a-fA-F ]+")
_HEX_WORD = re.compile(r"[0-9a-f]+")
_BEFORE_THE_BYTES = re.compile(r"(^|[^\w\s]|\b[rt]x)\s*$", re.IGNORECASE)
_AFTER_THE_BYTES = re.compile(r"\W*(\(\d+( bytes)?\))?\W*")
_PYTHON_BYTES = re.compile(r"""\bb(?:'((?:\\.|[^'\\])*+)'|"((?:\\.|[^"\\])*+)")""")
_ESPHOME_TEXT = re.compile(r'(?:<<<|>>>) "(.*)"')

_ENDS_IN_HALF_A_BYTE = re.compile(r"[0-9a-f]{2}[ .:-][0-9a-f]{2}[ .:-][0-9a-f]$", re.IGNORECASE)
_LAST_WORD = re.compile(r"(?<![^\W_])[0-9a-f]++(?=\W*+$)", re.IGNORECASE)
_BEGINS_WITH_HALF_A_BYTE = re.compile(
    r"(?<![^\W_])[0-9a-f](?:[0-9a-f]{2})*+(?:([ .:-])[0-9a-f]{2}(?:\1[0-9a-f]{2})*+)?"
    r"(?:[ .:-][0-9a-f])?(?=\W*+(?:\(\d+\)\W*+)?$)",
    re.IGNORECASE,
)
MIN_DIGITS_CUT = 15
"""A shorter word with an odd number of digits is a count or a time, not bytes that were cut."""

_BATTERY_CID1 = "46"
_ASCII_FRAME = re.compile(r"~([0-9A-Fa-f]{12,}|[0-9A-Fa-f]*+(?=\W*+$))")
_ASCII_REST = re.compile(r"(?<![^\W_])[0-9A-Fa-f]++(?=(?:\\[rn]|<CR>|\^M|[^\w~])*+(?:$|~))")


class HexLines:
    """Takes the lines of one log in order. A frame may be cut anywhere, even inside a byte."""

    def __init__(self) -> None:
        self._ascii_frame = b""
        """The start of an ASCII frame whose end has not come yet."""
        self._half_byte = ""

    def bytes_in(self, line: str) -> bytes:
        line = _COLOUR.sub("", line) if "\x1b" in line else line
        if (quoted := _quoted(line)) is not None:
            if not _is_text(quoted):
                return self.finish() + quoted
            line = quoted.decode().replace("\r", " ").replace("\n", " ").strip()
        if _is_ascii_frame_without_marks(line):
            line = f"~{line}"
        if self._ascii_frame or "~" in line:
            data = self._ascii_frames(_without_times(line))
            if data is not None:
                return data
        data = self._hex(line)
        return self.finish() + data if data else b""

    def finish(self) -> bytes:
        """What was held back for a rest that never came."""
        held, self._ascii_frame = self._ascii_frame, b""
        return held + b"\r" if len(held) > 1 else b""

    def _ascii_frames(self, line: str) -> bytes | None:
        """The ASCII frames that this line ends, or `None` if it has no part of one."""
        starts, data = list(_ASCII_FRAME.finditer(line)), b""
        before = line[: starts[0].start()] if starts else line
        rest = _ASCII_REST.search(before) if self._ascii_frame else None
        if rest and (len(rest[0]) >= MIN_DIGITS_CUT or _stands_first(before, rest)):
            data += self._extend(rest[0])
        elif not starts:
            return None
        for start in starts:
            data += self.finish() + self._extend(start[0])
        return data

    def _extend(self, characters: str) -> bytes:
        self._ascii_frame += characters.encode()
        frames, frame = ascii_envelope.FRAMES, self._ascii_frame
        header = frames.header.match(frame)
        size = frames.size(header[0]) if header else frames.header_size + 1
        return self.finish() if len(frame + b"\r") >= size else b""

    def _hex(self, line: str) -> bytes:
        half_byte, self._half_byte = self._half_byte, ""
        if not half_byte and (data := _usual_bytes(line)):
            return data
        line = _without_times(line).replace("\\x", " 0x")
        if half_byte and (rest := _rest_of_cut_byte(line)):
            line = half_byte + rest
        if _ends_in_half_a_byte(line):
            line, self._half_byte = line[:-1], line[-1]
        data = _longest_runs(line)
        if not (data or self._half_byte):  # a line about something else may come in between
            self._half_byte = half_byte
        return data


def _quoted(line: str) -> bytes | None:
    """The bytes of a string with escapes, as Python and ESPHome log them."""
    if "'" not in line and '"' not in line:
        return None
    if found := _PYTHON_BYTES.search(line) or _ESPHOME_TEXT.search(line):
        with suppress(UnicodeError), warnings.catch_warnings(action="ignore"):
            escaped = found[found.lastindex or 1].encode("ascii")
            return codecs.decode(escaped, "unicode_escape").encode("latin-1")
    return None


def _is_ascii_frame_without_marks(line: str) -> bool:
    """Some programs log a frame without its `~` and CR. Its two checksums then show what it is."""
    if line[4:6] != _BATTERY_CID1:  # this spares most lines the sums
        return False
    return bool(ascii_envelope.parse_if_intact(f"~{line}\r".encode()))


def _is_text(quoted: bytes) -> bool:
    """Whether a string holds hex digits or ASCII frames, and not a frame's own bytes."""
    return bool(re.fullmatch(rb"[0-9a-fA-F ~\r\n]{8,}|[0-9a-fA-F ]+[\r\n]*", quoted))


def _usual_bytes(line: str) -> bytes | None:
    """The bytes of the commonest kinds of line, which need no search for the longest run."""
    with suppress(ValueError):
        if _ONLY_HEX.fullmatch(line):
            return bytes.fromhex(line)
        if dump := _HEX_DUMP.fullmatch(line):
            return bytes.fromhex(dump[1] or dump[2])
        if (usual := _USUAL_LINE.search(line)) and usual.start() < MAX_PREFIX_LENGTH:
            return bytes.fromhex(usual[1].replace(usual[2], ""))
    return None


def _without_times(line: str) -> str:
    return _TIME.sub("|", line) if line.count(":") > 1 else line


def _stands_first(line: str, run: re.Match[str]) -> bool:
    """Whether the run begins where a log's prefix ends."""
    return bool(_BEFORE_THE_BYTES.search(line[max(0, run.start() - _CONTEXT) : run.start()]))


def _ends_in_half_a_byte(line: str) -> bool:
    if _ENDS_IN_HALF_A_BYTE.search(line[-_CONTEXT:]):
        return True
    digits = len(line) - len(line.rstrip("0123456789abcdefABCDEF"))
    return digits >= MIN_DIGITS_CUT and digits % 2 == 1


def _rest_of_cut_byte(line: str) -> str | None:
    """The line from its first digit on, if that digit is the second half of a byte."""
    word = _LAST_WORD.search(line)
    if word and len(word[0]) >= MIN_DIGITS_CUT:
        return word[0]
    run = _BEGINS_WITH_HALF_A_BYTE.search(line)
    return run[0] if run and _stands_first(line, run) else None


def _longest_runs(line: str) -> bytes:
    """The longest run of hex in a line, with any others that are too long to be anything else."""
    ways = [list(pattern.finditer(line)) for mark, pattern in _RUNS.items() if mark in line]
    if not (longest := max(chain(*ways), key=_digit_count, default=None)):
        return b""
    if _digit_count(longest) >= 2 * MIN_BYTES_BESIDE_OTHERS:
        runs = next(runs for runs in ways if longest in runs)
        long_runs = (run for run in runs if _digit_count(run) >= 2 * MIN_BYTES_BESIDE_OTHERS)
        return b"".join(_bytes_of(run[0]) for run in long_runs)
    # A few digits among words are a count or a word, unless they stand where a log puts its data.
    data = _bytes_of(longest[0])
    stands_last = _AFTER_THE_BYTES.fullmatch(line[longest.end() : longest.end() + _CONTEXT])
    is_data = len(data) >= MIN_BYTES_MID_LINE or (stands_last and _stands_first(line, longest))
    return data if is_data else b""


def _digit_count(run: re.Match[str]) -> int:
    return len(run[0].replace("0x", "").translate(_NO_SEPARATORS))


def _bytes_of(run: str) -> bytes:
    with suppress(ValueError):
        return bytes.fromhex(run.translate(_NO_SEPARATORS))
    words = _HEX_WORD.findall(run.lower().replace("0x", " "))
    return bytes.fromhex("".join([word.zfill(2) for word in words]))
