"""Stands in for `PackTools` when a daemon has the pack."""

import inspect
import json
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing
from functools import partial
from typing import Any, Protocol, cast, get_args, get_type_hints

from pydantic import TypeAdapter, ValidationError

from gateway.control.tools import messages
from gateway.control.tools.messages import NoAnswer, as_line, error_in
from gateway.control.tools.pack_tools import PackTools
from gateway.errors import UsageError

MAX_LINE_BYTES = 32_000_000
_UNREADABLE = "the gateway's answer cannot be read; is it of another version?"


class ToolChannel(Protocol):
    """A way to a daemon."""

    def exchange(self, request: bytes) -> AsyncGenerator[bytes, None]:
        """Send a request, and give its reply in pieces of any size.

        It never ends by itself. Once the request has left, its only error is `NoAnswer`.
        """


def remote_tools(channel: ToolChannel, device_id: str | None) -> PackTools:
    """Tools whose methods run in the daemon. `None` is the daemon's only device."""
    return cast(PackTools, _Proxy(channel, device_id))


class _Proxy:
    """Has each method of `PackTools`, and checks the replies against that method's types."""

    def __init__(self, channel: ToolChannel, device_id: str | None) -> None:
        self._channel = channel
        self._device_id = device_id

    def __getattr__(self, name: str) -> Callable[..., Awaitable[Any]]:
        return partial(self._call, getattr(PackTools, name))

    async def _call(self, method: Callable[..., Any], *positional: Any, **named: Any) -> Any:
        types = get_type_hints(method)
        arguments = inspect.signature(method).bind(self, *positional, **named).arguments
        del arguments["self"]
        if report := arguments.pop(messages.REPORT, None):
            [item_type], _ = get_args(types[messages.REPORT])
            items: TypeAdapter[Any] = TypeAdapter(item_type)
        request = {"device": self._device_id, "method": method.__name__, "arguments": arguments}
        async with aclosing(self._replies_to(as_line(request))) as replies:
            async for message in replies:
                if "error" in message:
                    raise error_in(message)
                if "result" in message:
                    return _checked(TypeAdapter(types["return"]), message["result"])
                if "item" in message and report:
                    report(_checked(items, message["item"]))
        raise NoAnswer(_UNREADABLE)

    async def _replies_to(self, request: bytes) -> AsyncGenerator[dict[str, Any], None]:
        if len(request) > messages.MAX_REQUEST_BYTES:
            limit = messages.MAX_REQUEST_BYTES // 1024
            raise UsageError(f"a gateway takes no more than {limit} KiB; is it the right file?")
        unfinished = bytearray()
        async with aclosing(self._channel.exchange(request)) as pieces:
            async for piece in pieces:
                *ends, start = piece.split(b"\n")
                for end in ends:
                    yield _parsed(unfinished + end)
                    unfinished.clear()
                unfinished += start
                if len(unfinished) > MAX_LINE_BYTES:
                    return


def _parsed(line: bytearray) -> dict[str, Any]:
    try:
        message = json.loads(line)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise NoAnswer(_UNREADABLE)
    return message


def _checked(expected: TypeAdapter[Any], value: object) -> Any:
    try:
        return expected.validate_python(value)
    except ValidationError:
        raise NoAnswer(_UNREADABLE) from None
