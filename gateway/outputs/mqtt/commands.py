"""Turns messages on the command topics into commands."""

import asyncio
import json
import math
from collections import defaultdict
from collections.abc import Callable, Container
from dataclasses import replace
from typing import Any

from gateway.errors import Reason, Refused, suggestion
from gateway.model.battery import Battery, Output
from gateway.model.command import Command, Origin, Query
from gateway.outputs.mqtt.client import BrokerClient
from gateway.outputs.mqtt.rate_limit import MAX_PER_SECOND, CommandRateLimit

MAX_BYTES = 16 * 1024
MAX_BRACKETS = 100
FLOOD_REPORT_INTERVAL = 5.0
_MAX_ID_LENGTH = 200
"""No device has a longer id, and the topic of a result must not grow too long to send."""
_ONE = 'a value such as ON or 3.65, or {"value": ..., "id": ...}'
_SEVERAL = '{"values": {"NAME": value, ...}, "id": ...}'


class CommandTopics(Output):
    """Subscribes to `set` and `get`, and submits or refuses each message.

    Messages beyond the rate limit are not even parsed, and get one refusal between them.
    """

    def __init__(
        self,
        broker: BrokerClient,
        device_ids: Container[str],
        origin: Origin,
        submit: Callable[[str, Command], None],
        refuse: Callable[[str, Command, str], None],
    ) -> None:
        self._root = broker.root
        self._device_ids = device_ids
        self._origin = origin
        self._rate_limits: dict[str | None, CommandRateLimit] = defaultdict(CommandRateLimit)
        """By device. Ids that no device has share one, under `None`."""
        self._ignored: dict[str | None, int] = {}
        self._submit = submit
        self._refuse = refuse
        broker.subscribe(f"{broker.root}/+/set/#", self._on_message)
        broker.subscribe(f"{broker.root}/+/get/#", self._on_message)

    def on_removed(self, battery: Battery) -> None:
        self._rate_limits.pop(battery.id, None)

    def _on_message(self, topic: str, payload: bytes, is_replay: bool) -> None:
        device_id, verb, *rest = topic.removeprefix(f"{self._root}/").split("/")
        device_id, name = device_id[:_MAX_ID_LENGTH], "/".join(rest)
        # As much as is known of the command, so that a refusal can name it and its id.
        title = name if verb == "set" and name else "/".join([verb, *rest])
        command = Command({title: None}, origin=self._origin)
        target = device_id if device_id in self._device_ids else None
        if not (rate_limit := self._rate_limits[target]).allows(topic):
            self._ignore(target, device_id, command)
            return
        try:
            if verb == "get":
                command = _with_id(command, _loose_json(payload))
                command = replace(command, query=_query(name))
            else:
                body = _body(payload, _ONE if name else _SEVERAL)
                command = _with_id(command, body)
                command = replace(_write(name, body), id=command.id, origin=self._origin)
                refuse_if_read_only(self._origin)
            if is_replay:
                raise Refused(
                    "The broker replayed this retained message, and an old command is never "
                    "carried out; clear it, and publish commands without retain."
                )
        except Refused as refusal:
            self._refuse(device_id, command, str(refusal))
        else:
            self._submit(device_id, command)
        rate_limit.count(topic, results=len(command.values))

    def _ignore(self, target: str | None, device_id: str, command: Command) -> None:
        def report() -> None:
            self._refuse(
                device_id,
                command,
                f"{self._ignored.pop(target)} commands were ignored, since over {MAX_PER_SECOND} "
                "came each second; look for a loop in what sends them.",
            )

        if target not in self._ignored:
            asyncio.get_running_loop().call_later(FLOOD_REPORT_INTERVAL, report)
        self._ignored[target] = self._ignored.get(target, 0) + 1


def refuse_if_read_only(origin: Origin) -> None:
    """An empty `allow` also stops the commands that write nothing to a BMS, such as `adopt`."""
    if origin.allow is not None and not origin.allow:
        raise Refused(
            f"The {origin.name} is read-only; set {origin.allow_key} in the gateway's "
            "configuration to send commands over it.",
            Reason.NOT_ALLOWED,
        )


def _with_id(command: Command, body: object) -> Command:
    return replace(command, id=body.get("id")) if isinstance(body, dict) else command


def _query(name: str) -> Query:
    try:
        return Query(f"get/{name}")
    except ValueError:
        raise Refused(
            "There is no such query; use get/info, get/settings or get/history."
        ) from None


def _loose_json(payload: bytes) -> object:
    """A query's payload, or `None` if it is invalid. Only an id in it is used."""
    try:
        return _body(payload, "")
    except Refused:
        return None


def _body(payload: bytes, wanted: str) -> object:
    if len(payload) > MAX_BYTES:
        raise Refused(f"The payload is over {MAX_BYTES // 1024} KiB; send {wanted}.")
    try:
        text = payload.decode("utf-8-sig").strip()
    except UnicodeError:
        raise Refused(f"The payload is not UTF-8 text; send {wanted}.") from None
    if not text:
        raise Refused(f"The payload is empty; send {wanted}.")
    if not text.startswith(("{", "[", '"')):
        return text
    try:
        if text.count("{") + text.count("[") > MAX_BRACKETS:
            raise ValueError("it is nested too deeply")
        return json.loads(
            text, parse_float=_finite, parse_constant=_finite, object_pairs_hook=_unique
        )
    except ValueError as error:
        raise Refused(f"The payload is not valid JSON ({error}); send {wanted}.") from None


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:20]} is not a number")
    return number


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return table


def _write(name: str, body: object) -> Command:
    if name and not isinstance(body, dict):
        return Command({name: body})
    key, wanted = ("value", _ONE) if name else ("values", _SEVERAL)
    if not isinstance(body, dict) or key not in body:
        raise Refused(f'The payload has no "{key}"; send {wanted}.')
    keys = [key, "id", "confirm"]
    if unknown := next((each for each in body if each not in keys), None):
        raise Refused(f"A command has no key {unknown[:40]!r}{suggestion(unknown, keys)}")
    values = {name: body[key]} if name else body[key]
    if not (isinstance(values, dict) and values):
        raise Refused(f"The command names no setting; send {wanted}.")
    return Command(values, confirm=body.get("confirm"))
