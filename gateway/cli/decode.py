"""`decode`: frames from a log, field by field."""

import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from gateway.cli.support.options import PROTOCOL_HELP, AsJson
from gateway.errors import FrameError, UsageError, printable
from gateway.model.quantities import QUANTITIES, SHARED_EXTRAS

if TYPE_CHECKING:
    from io import BufferedReader

    from gateway.protocols import Message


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
    from gateway.traffic.hex_input import LogDecoder

    families = protocols.candidates(protocol := protocol.strip().lower())
    decoder = LogDecoder(families)
    quantities = [*QUANTITIES, *SHARED_EXTRAS, *(q for f in families for q in f.own_quantities)]
    units = {quantity.key: quantity.measure.unit for quantity in quantities}
    units |= {each.name: getattr(each.kind, "unit", "") for f in families for each in f.settings}
    count, is_any_valid = 0, False
    try:
        for label, message in decoder.decode(_lines(source or ["-"])):
            if as_json:
                table = json.dumps(_as_table(label, message), default=str)
                sys.stdout.write(f"{',' if count else '['}\n{table}")
            else:
                sys.stdout.write(_as_text(label, message, units))
            count, is_any_valid = count + 1, is_any_valid or not message.problem
    finally:
        if as_json and (count or decoder.byte_count):
            print("\n]" if count else "[]")
    if not decoder.byte_count:
        raise UsageError(f"no {protocol} bytes were found; give hex, two digits a byte, or a file.")
    if not count:
        raise FrameError(f"these {decoder.byte_count} bytes hold no start of a {protocol} frame.")
    if not is_any_valid:
        raise FrameError("no frame is valid.")


def _lines(source: Sequence[str]) -> Iterator[str]:
    from gateway.traffic.log_lines import log_lines

    if source == ["-"]:
        yield from log_lines(cast("BufferedReader", sys.stdin.buffer), sys.stdout.flush)
    elif all(map(os.path.exists, source)):
        for name in source:
            try:
                file = Path(name).open("rb")  # noqa: SIM115 - errors in printing are not the file's
            except OSError as error:
                raise UsageError(f"{name} cannot be read: {error.strerror}.") from None
            with file:
                yield from log_lines(file, sys.stdout.flush)
    elif missing := [name for name in source if _is_missing_file(name)]:
        raise UsageError(f"{missing[0]} does not exist.")
    else:
        yield from ("\n" if "#" in source[0] else " ").join(source).splitlines()


def _is_missing_file(argument: str) -> bool:
    return argument.endswith((".log", ".txt", ".jsonl", ".log.1")) and not os.path.exists(argument)  # noqa: PTH110 - Path.exists raises for a long name


def _as_table(label: str, message: "Message") -> dict[str, Any]:
    reading = message.reading.as_payload() if message.reading else {}
    reading.pop("time", None)
    parts = {
        "recorded": label,
        "frame": message.title,
        "hex": message.raw.hex(" ").upper(),
        "problem": message.problem,
        "fields": dict(message.fields),
        "reading": reading,
        "info": message.info and message.info.as_payload(),
        "settings": message.settings,
    }
    return {name: part for name, part in parts.items() if part}


def _as_text(label: str, message: "Message", units: dict[str, str]) -> str:
    table = _as_table(label, message)
    title = f"{label} {message.title}".strip()
    lines = [f"{title}, {len(message.raw)} bytes", f"  {table['hex']}"] if message.raw else [title]
    if message.problem:
        lines.append(f"  It is invalid: {message.problem}.")
    for part in "fields", "reading", "info", "settings":
        values = table.get(part, {})
        lines += [
            f"  {name:<42}{_shown(value)} {units.get(name, '')}".rstrip()
            for name, value in (values | values.get("extra", {})).items()
            if value is not None and name != "extra"
        ]
    return "\n".join(lines if "".join(lines).isprintable() else map(printable, lines)) + "\n\n"


def _shown(value: object) -> object:
    if not isinstance(value, list | dict | str):
        return value
    return (" ".join(map(str, value)) if isinstance(value, list) else value) or "none"
