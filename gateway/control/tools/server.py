"""Answers the command line's requests in the daemon."""

import asyncio
import inspect
import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from pydantic import ConfigDict, ValidationError, validate_call

from gateway import __version__
from gateway.control.inventory import Inventory
from gateway.control.tools import messages
from gateway.control.tools.messages import NoAnswer, Send, as_line, error_line
from gateway.control.tools.origins import COMMAND_LINE
from gateway.control.tools.pack_tools import PackTools, choose_device
from gateway.control.tools.pending_plans import PendingPlans
from gateway.control.tools.running_tools import RunningTools
from gateway.errors import DeviceError, GatewayError, UsageError
from gateway.log import FaultLog
from gateway.model.command import Origin

MAX_AT_ONCE = 16
_METHODS = {
    name
    for name, _ in inspect.getmembers(PackTools, inspect.iscoroutinefunction)
    if not name.startswith("_")
}


@dataclass(frozen=True)
class _Request:
    device: str | None
    method: str
    arguments: dict[str, Any]


class ToolServer:
    """Carries out the requests that come by one way: the local socket, or one broker."""

    def __init__(self, inventory: Inventory, origin: Origin) -> None:
        """The origin's name and rights are kept, and its advice becomes the command line's."""
        self._inventory = inventory
        self._is_local = origin is COMMAND_LINE
        self._origin = replace(origin, advice=COMMAND_LINE.advice)
        self._plans = PendingPlans()
        self._under_way = 0
        self._faults = FaultLog()

    async def answer(self, raw: bytes, send: Send) -> None:
        """Give `send` each line of the reply."""
        self._under_way += 1
        signs_of_life = asyncio.create_task(_show_signs_of_life(send))
        try:
            if self._under_way > MAX_AT_ONCE:
                raise DeviceError(f"the gateway is busy with {MAX_AT_ONCE} requests; try again.")
            send(as_line({"result": await self._carry_out(_parse(raw), send)}))
        except GatewayError as error:
            send(error_line(error))
        except Exception as bug:  # noqa: BLE001 - logged with its traceback
            self._faults.report("a bug stopped a request of the command line", bug=bug)
            send(error_line(NoAnswer("a bug stopped the request; see the gateway's log.")))
        finally:
            self._under_way -= 1
            signs_of_life.cancel()

    async def _carry_out(self, request: _Request, send: Send) -> object:
        site, arguments = self._inventory.site, request.arguments
        device_id = choose_device(request.device, list(site.sessions))
        method = _checked_method(request.method)
        if messages.REPORT in inspect.signature(method).parameters:
            arguments = arguments | {messages.REPORT: lambda item: send(as_line({"item": item}))}
        with self._inventory.control(device_id, self._origin) as control:
            session = site.sessions[device_id]
            tools = RunningTools(control, self._plans, session, is_local=self._is_local)
            if request.method == PackTools.describe.__name__:  # every command begins with it
                await tools.wait_for_first_poll()
            try:
                return await method(tools, **arguments)
            except ValidationError:
                raise _not_understood() from None


async def _show_signs_of_life(send: Send) -> None:
    while True:
        await asyncio.sleep(messages.SIGN_OF_LIFE_EVERY)
        send(as_line({}))


def _parse(raw: bytes) -> _Request:
    if len(raw) > messages.MAX_REQUEST_BYTES:
        raise UsageError(f"the request is over {messages.MAX_REQUEST_BYTES // 1024} KiB.")
    try:
        body = json.loads(raw)
    except (ValueError, RecursionError):
        raise _not_understood() from None
    match body:
        case {"device": str() | None as device, "method": str(method), "arguments": dict(given)}:
            if method in _METHODS and "self" not in given:
                return _Request(device, method, given)
    raise _not_understood()


@cache
def _checked_method(name: str) -> Callable[..., Awaitable[object]]:
    """The method, wrapped so that it takes only arguments of the types that it declares."""
    method: Callable[..., Awaitable[object]] = getattr(PackTools, name)
    return validate_call(config=ConfigDict(strict=True))(method)


def _not_understood() -> UsageError:
    return UsageError(
        f"the gateway does not understand this request; it runs version {__version__}, so use "
        "that version here too."
    )
