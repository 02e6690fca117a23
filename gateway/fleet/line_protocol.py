"""Readings and events as InfluxDB line protocol.

A line is made from its message alone. A repeat therefore gives the same series and time, and the
database keeps one of the two. Every field is a float: InfluxDB refuses a field that changes its
type, and VictoriaMetrics stores text as 0.
"""

import re
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice

from gateway.fleet.payloads import (
    MAX_NUMBER,
    BadMessage,
    EventPayload,
    SiteMessage,
    StatePayload,
    parse,
)

MEASUREMENT = "bms"
MAX_EXTRA_FIELDS = 64
MAX_AHEAD = timedelta(days=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXTRA_KEY = re.compile(r"[a-z0-9_]{1,64}")
_NEEDS_BACKSLASH = re.compile(r"[ ,=]")
# Line protocol has no way to write a control character, and the databases disagree about a
# backslash unless an ordinary character follows it.
_UNWRITABLE = re.compile(r"[\x00-\x1f\x7f]|\\(?![^ ,=\\])")


def line_of(message: SiteMessage) -> bytes:
    """Of a `state`, `backfill` or `event` message. Raises `BadMessage`."""
    message.check_size()
    tags = {"device": str(message.device), "site": message.site}
    if message.kind == "event":
        event = parse(EventPayload, message)
        tags |= {"event": event.name, "level": event.level}
        return _line(tags, [f"raised={int(event.type == 'raised')}"], event.time)
    state = parse(StatePayload, message)
    if _is_bank(tags["device"], state):
        tags["kind"] = "bank"
    if not (fields := [*_fields(state), *islice(_extra_fields(state), MAX_EXTRA_FIELDS)]):
        raise BadMessage("it has no values")
    return _line(tags, fields, state.time)


def _line(tags: dict[str, str], fields: list[str], moment: datetime) -> bytes:
    if moment.timestamp() - time.time() > MAX_AHEAD.total_seconds():
        raise BadMessage("it is dated more than a day ahead; check the site's clock, and ours")
    series = ",".join(f"{key}={_escaped(tags[key])}" for key in sorted(tags))
    nanoseconds = (moment - _EPOCH) // timedelta(microseconds=1) * 1000
    return f"{MEASUREMENT},{series} {','.join(fields)} {nanoseconds}\n".encode()


def _fields(state: StatePayload) -> Iterator[str]:
    for key, value in vars(state).items():
        if isinstance(value, float | bool):
            yield f"{key}={float(value)}"
    for prefix, values in ("cell", state.cell_voltages), ("temperature", state.temperatures):
        for number, value in enumerate(values or (), 1):
            if value is not None:
                yield f"{prefix}_{number}={value}"
    for key, names in ("alarms", state.alarms), ("warnings", state.warnings):
        if names is not None:
            yield f"{key}={len(names)}"


def _extra_fields(state: StatePayload) -> Iterator[str]:
    for key, value in (state.extra or {}).items():
        is_number = isinstance(value, int | float) and abs(value) <= MAX_NUMBER
        if is_number and _EXTRA_KEY.fullmatch(key):
            yield f"extra_{key}={float(value)}"


def _is_bank(device: str, state: StatePayload) -> bool:
    """Whether it is a configured bank or a master's totals. A sum over a site leaves those out."""
    is_totals = device.endswith("_bank") and not state.cell_voltages
    return is_totals or "missing_members" in (state.extra or {})


def _escaped(text: str) -> str:
    writable = _UNWRITABLE.sub(lambda found: f"%{ord(found[0]):02X}", text)
    return _NEEDS_BACKSLASH.sub(r"\\\g<0>", writable)
