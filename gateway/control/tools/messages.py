"""What travels between the command line and the daemon, whichever way it goes.

A request is one JSON object: `{"device": id or null, "method": name, "arguments": {...}}`. Its
reply is lines of JSON: any number of `{"item": ...}` and of `{}`, which says that work goes on, and
then `{"result": ...}` or `{"error": sentence, "kind": ..., "reason": ...}`.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from gateway.errors import DeviceError, GatewayError, Reason, Refused, UsageError

MAX_REQUEST_BYTES = 64 * 1024
SIGN_OF_LIFE_EVERY = 2.0
SILENCE_TIMEOUT = 8.0
REPORT = "report"
"""The name of the parameter by which a method gives items."""

Send = Callable[[bytes], None]


class NoAnswer(GatewayError):
    """A request was sent, and its outcome never came. It may have been carried out."""


_KINDS: dict[str, type[GatewayError]] = {"usage": UsageError, "unknown": NoAnswer}


def as_line(message: Mapping[str, object]) -> bytes:
    return json.dumps(message, default=asdict, separators=(",", ":")).encode() + b"\n"


def error_line(error: GatewayError) -> bytes:
    if isinstance(error, Refused):
        return as_line({"error": str(error), "kind": "refused", "reason": error.reason})
    kind = next((name for name, each in _KINDS.items() if isinstance(error, each)), "failed")
    return as_line({"error": str(error), "kind": kind})


def error_in(message: Mapping[str, Any]) -> GatewayError:
    """The error that `error_line` was given, as far as it decides the exit status."""
    text = str(message["error"])
    if message.get("kind") == "refused":
        reason = next((each for each in Reason if each == message.get("reason")), Reason.INVALID)
        return Refused(text, reason)
    return _KINDS.get(str(message.get("kind")), DeviceError)(text)
