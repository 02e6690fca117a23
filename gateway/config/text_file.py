"""Reads files as people and their editors save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from gateway.errors import UsageError

MAX_TOML_BYTES = 1_000_000
MAX_DEPTH = 32
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins like the next one
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRINGS_AND_COMMENTS = re.compile(r""""(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#.*""")


def read_text(path: Path, max_bytes: int, *, shown_as: str | None = None) -> str:
    name = shown_as or path
    return _decoded(name, _read_bytes(name, path, max_bytes))


def _read_bytes(name: Path | str, path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise UsageError(f"{name} cannot be read: {error.strerror}.") from None
    if len(raw) > max_bytes:
        raise UsageError(f"{name} is larger than {max_bytes / 1e6:g} MB; is it the right file?")
    return raw


def _decoded(name: Path | str, raw: bytes) -> str:
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeError as error:  # a code page cannot be told from its bytes
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise UsageError(f"{name}: line {line} is not UTF-8; save the file as UTF-8.") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(path, _read_bytes(path, path, MAX_TOML_BYTES))


def parse_toml(name: Path | str, raw: bytes) -> dict[str, Any]:
    """The tables in a file's bytes. `name` stands for the file in errors."""
    text = _decoded(name, raw)
    if _is_absurdly_deep(text):
        raise UsageError(f"{name} is nested more than {MAX_DEPTH} deep; is it the right file?")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{name} is not valid TOML: {error}{_hint(text, str(error))}.") from None


def encoding_of(raw: bytes) -> str:
    """A text's encoding, from its first four bytes."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[:2].count(0) == 1:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return "utf-8"


def _is_absurdly_deep(text: str) -> bool:
    """Whether keys or brackets are nested so deeply that tomllib would take minutes."""
    bare, depth = _STRINGS_AND_COMMENTS.sub("", text), 0
    if any(part.count(".") > MAX_DEPTH for part in re.split(r"[\n=,]", bare)):
        return True
    return any(
        (depth := depth + (1 if b in "[{" else -1)) > MAX_DEPTH for b in re.findall(r"[][{}]", bare)
    )


def _hint(text: str, error: str) -> str:
    """Names the likely slip without quoting the line, which may hold a password."""
    place = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        return '; use straight quotes (")'
    if re.search("[\u00a0\u200b\u202f\ufeff]", line):
        return "; that line has an invisible character, so type it again"
    if line.lstrip().startswith("```"):
        return "; remove the lines with ```, which came with the pasted text"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write decimals with a point"
    if key := re.match(r"\s*([\w-]+)\s*=\s*[^\s\"'\[{]", line):
        return f'; if {key[1]} is text, put it in quotes (")'
    return ""
