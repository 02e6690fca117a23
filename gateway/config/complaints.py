"""Turns a pydantic error into one sentence. Its own message would quote a rejected password."""

from typing import TYPE_CHECKING

from pydantic import ValidationError

from gateway.config import schema
from gateway.errors import suggestion

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

TABLES: dict[str, type[schema.Table]] = {
    "gateway": schema.GatewayConfig,
    "mqtt": schema.MqttConfig,
    "uplink": schema.UplinkConfig,
    "homeassistant": schema.HomeAssistantConfig,
    "buffer": schema.BufferConfig,
    "web": schema.WebConfig,
    "devices": schema.DeviceConfig,
    "banks": schema.BankConfig,
}
_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a number",
    "bool": "true or false",
    "string": "text in quotes",
    "list": 'a list, such as ["a", "b"]',
}
_BOUNDS = {"gt": "more than", "ge": "at least", "lt": "less than", "le": "at most"}


def error_message(error: ValidationError) -> str:
    # A misspelt key also makes the right one missing, and the misspelling is the news.
    first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    place = _place(first)
    return _sentence(".".join(place), _problem(first, place))


def problems_by_key(error: ValidationError) -> dict[str, str]:
    """A sentence for each wrong key of one device or bank. Its id counts as the key `id`."""
    problems: dict[str, str] = {}
    for found in error.errors():
        place = _place(found)
        key = place[2] if place[2:] else "id"
        problems.setdefault(key, _sentence(key, _problem(found, place)))
    return problems


def _place(error: "ErrorDetails") -> list[str]:
    return [part[:70] for part in error["loc"] if isinstance(part, str) and part != "[key]"]


def _sentence(subject: str, problem: str) -> str:
    return f"{subject} {problem}" + ("" if problem.endswith(("?", ".")) else ".")


def _problem(error: "ErrorDetails", place: list[str]) -> str:
    kind, context = error["type"], error.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "extra_forbidden":
        return _unknown(place)
    if kind == "missing":
        return "is missing; add it"
    if kind in {"model_type", "dict_type"}:
        named = f"{place[0]}.NAME" if place[0] in {"devices", "banks"} else place[0]
        return f"must be a table; write [{named}] on a line above its keys"
    if bound := next((bound for bound in _BOUNDS if bound in context), None):
        return f"must be {_BOUNDS[bound]} {context[bound]:.10g}"
    return f"must be {_KINDS.get(kind.partition('_')[0], 'another kind of value')}"


def _unknown(place: list[str]) -> str:
    key, keys = place[-1], TABLES[place[0]].model_fields if len(place) > 1 else TABLES
    homes = [name for name, table in TABLES.items() if key in table.model_fields]
    homes = [name for name in homes if name != "uplink"] or homes  # it repeats others' keys
    if len(homes) == 1 and "did you mean" not in suggestion(key, keys):
        suffix = ".NAME" if homes[0] in {"devices", "banks"} else ""
        return f"is in the wrong place; move it under [{homes[0]}{suffix}]"
    return f"is not a known key{suggestion(key, keys)}"
