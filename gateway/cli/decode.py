"""`decode`: frames from a log, field by field."""

import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.support.options import PROTOCOL_HELP, AsJson
from gateway.errors import FrameError, UsageError
from gateway.model.quantities import QUANTITIES, SHARED_EXTRAS

if TYPE_CHECKING:
    from gateway.protocols import Message

MAX_BYTES = 20_000_000


def decode(
    protocol: Annotated[str, typer.Argument(help=PROTOCOL_HELP)],
    source: Annotated[
        list[str] | None,
        typer.Argument(metavar="[HEX|FILE]", help="Hex as it stands in a log. Default: stdin."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Explain frames from a log, or say why they are invalid."""
    from gateway import protocols
    from gateway.traffic.hex_input import passages

    families = protocols.candidates(protocol := protocol.strip().lower())
    if not (found := passages(_text(source or ["-"]), families)):
        raise UsageError(f"no {protocol} bytes were found; give hex, two digits a byte, or a file.")
    messages = [(each.label, m) for each in found for m in protocols.decode(protocol, each.pieces)]
    if as_json:
        print(json.dumps([_as_table(*each) for each in messages], indent=1, default=str))
    else:
        quantities = (*QUANTITIES, *SHARED_EXTRAS, *families[0].own_quantities)
        units = {quantity.key: quantity.measure.unit for quantity in quantities}
        units |= {
            setting.name: getattr(setting.kind, "unit", "") for setting in families[0].settings
        }
        for label, message in messages:
            _print(label, message, units)
    if not messages:
        count = sum(len(piece) for each in found for piece in each.pieces)
        raise FrameError(f"these {count} bytes hold no start of a {protocol} frame.")
    if all(message.problem for _, message in messages):
        raise FrameError("no frame is valid.")


def _text(source: Sequence[str]) -> str:
    from gateway.config.text_file import read_text

    if source == ["-"]:
        return sys.stdin.buffer.read(MAX_BYTES).decode(errors="replace")
    if not all(map(os.path.exists, source)):
        if len(source) == 1 and source[0].endswith((".log", ".txt", ".jsonl", ".log.1")):
            raise UsageError(f"{source[0]} does not exist.")
        return ("\n" if "#" in source[0] else " ").join(source)
    # Only the hex matters, so a log in any code page will do.
    return "\n".join(read_text(Path(file), MAX_BYTES, errors="replace") for file in source)


def _as_table(label: str, message: "Message") -> dict[str, Any]:
    reading = message.reading.as_payload() if message.reading else {}
    parts = {
        "recorded": label.strip(),
        "frame": message.title,
        "hex": message.raw.hex(" ").upper(),
        "problem": message.problem,
        "fields": dict(message.fields),
        "reading": {key: value for key, value in reading.items() if key != "time"},
        "info": message.info and message.info.as_payload(),
        "settings": message.settings,
    }
    return {name: part for name, part in parts.items() if part}


def _print(label: str, message: "Message", units: dict[str, str]) -> None:
    table = _as_table(label, message)
    print(
        f"{label.strip()} {message.title}, {len(message.raw)} bytes".removesuffix(
            ", 0 bytes"
        ).strip()
    )
    if message.raw:
        print(f"  {table['hex']}")
    if message.problem:
        print(f"  It is invalid: {message.problem}.")
    for part in "fields", "reading", "info", "settings":
        values = table.get(part, {})
        for name, value in (values | values.get("extra", {})).items():
            if value is not None and name != "extra":
                print(f"  {name:<42}{_shown(value)} {units.get(name, '')}".rstrip())
    print()


def _shown(value: object) -> object:
    if value in ([], {}, ""):
        return "none"
    return " ".join(map(str, value)) if isinstance(value, list) else value
