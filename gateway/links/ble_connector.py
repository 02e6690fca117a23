"""Connects packs to one adapter, so that none holds up the others for long.

Theory of operation. An adapter does one scan or connection attempt at a time, and an attempt may
take 30 s.

1. The adapter is free again once the pack has accepted the connection. The discovery of its
   services, which is the slow part for most modules, goes on beside the others' attempts.
2. A pack that is slow to accept gives way, once, to the healthy packs that wait. Its next attempt
   gets the whole time.
3. A pack that has lately failed in a whole attempt gives way at once, every time.
4. Packs that do not keep their connection also take `Turns`.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

from bleak_retry_connector import close_stale_connections_by_address

from gateway.errors import LinkError
from gateway.links.ble_adapter import (
    CALL_TIMEOUT,
    DISCONNECT_TIMEOUT,
    BluetoothUnavailable,
    NotSeen,
    Radio,
    Sighting,
    bluetooth_errors,
)
from gateway.links.ble_turns import Turns

CONNECT_TIMEOUT = 30.0
GIVE_WAY_AFTER = 4.0
WHOLE_ATTEMPT_EVERY = 300.0
_LOOK_EVERY = 0.5
# Some adapters stop scanning when they are full, and few have fewer connections than this.
_MAY_BE_FULL_AT = 5

Connect = Callable[[Sighting], Awaitable[None]]
"""Connects to the pack that was seen, and discovers its services."""


class _NotAccepted(LinkError):
    """The pack advertises, but no connection came about."""


class _GaveWay(Exception):
    """An attempt was broken off for the sake of other packs."""


class Connector:
    """Orders the connection attempts on one adapter, and says why one has failed."""

    def __init__(self) -> None:
        self.turns = Turns()
        """Whoever has connected with `takes_turns` ends that turn after disconnecting."""
        self._waiting: dict[str, asyncio.Event] = {}
        """The healthy packs that want the adapter. Each event is set when its pack has had it."""
        self._failing: set[str] = set()
        self._refused_at: dict[str, float] = {}

    async def connect(
        self, radio: Radio, address: str, connect: Connect, *, takes_turns: bool
    ) -> None:
        try:
            with bluetooth_errors():
                async with asyncio.timeout(CALL_TIMEOUT):
                    # A crashed process leaves the BMS connected, and so invisible.
                    await close_stale_connections_by_address(address)
            if takes_turns and address in self._failing:
                async with radio.reach(address):
                    pass  # a pack that is still absent takes no turn
            await self._try_until_decided(radio, address, connect, takes_turns=takes_turns)
        except LinkError as error:
            self._failing.add(address)
            raise LinkError(_explain(error, radio, address)) from None
        self._failing.discard(address)
        self._refused_at.pop(address, None)

    async def _try_until_decided(
        self, radio: Radio, address: str, connect: Connect, *, takes_turns: bool
    ) -> None:
        is_doubtful = (
            time.monotonic() - self._refused_at.get(address, -math.inf) < WHOLE_ATTEMPT_EVERY
        )
        give_way_after = 0 if is_doubtful else GIVE_WAY_AFTER
        while True:
            other_turns = 0
            try:
                with self._wanting_adapter(address):
                    if takes_turns:
                        other_turns = await self.turns.begin(address)
                    async with radio.reach(address) as sighting:
                        connecting = await self._get_accepted(
                            radio, address, connect(sighting), give_way_after, other_turns
                        )
            except (_GaveWay, _NotAccepted) as outcome:
                self.turns.end(address)
                if other_turns and not is_doubtful:
                    self.turns.limit_to(other_turns)
                elif isinstance(outcome, _NotAccepted):
                    self._refused_at[address] = time.monotonic()
                    raise
                elif is_doubtful:
                    raise _NotAccepted from None
                else:
                    give_way_after = math.inf
                    for has_had_adapter in list(self._waiting.values()):
                        await has_had_adapter.wait()
            else:
                with bluetooth_errors(f"{address} connects, but does not list its services"):
                    return await connecting

    async def _get_accepted(
        self,
        radio: Radio,
        address: str,
        connect: Awaitable[None],
        give_way_after: float,
        other_turns: int,
    ) -> asyncio.Task[None]:
        """Start connecting, and return the task as soon as the pack has accepted."""
        connecting = asyncio.create_task(asyncio.wait_for(connect, CONNECT_TIMEOUT))
        give_way_at = time.monotonic() + give_way_after
        try:
            while True:
                await asyncio.wait([connecting], timeout=_LOOK_EVERY)
                if connecting.done():
                    _require_success(connecting)
                if connecting.done() or address in radio.connected:
                    return connecting
                is_contested = other_turns or self._waiting.keys() - {address}
                if is_contested and time.monotonic() >= give_way_at:
                    raise _GaveWay
        except BaseException:
            connecting.cancel()  # it must have ended before the adapter goes to the next
            await asyncio.wait([connecting], timeout=DISCONNECT_TIMEOUT)
            raise

    @contextmanager
    def _wanting_adapter(self, address: str) -> Iterator[None]:
        has_had_adapter = asyncio.Event()
        if address not in self._failing:
            self._waiting[address] = has_had_adapter
        try:
            yield
        finally:
            self._waiting.pop(address, None)
            has_had_adapter.set()


def connector_for(radio: Radio) -> Connector:
    return _connectors.setdefault(radio, Connector())


def _require_success(connecting: asyncio.Task[None]) -> None:
    if isinstance(error := connecting.exception(), LinkError):
        raise error  # the link's own reason for not connecting
    try:
        with bluetooth_errors():
            connecting.result()
    except BluetoothUnavailable:
        raise
    except LinkError:
        raise _NotAccepted from None


def _explain(error: LinkError, radio: Radio, address: str) -> str:
    """The error in words. BlueZ reports a full adapter just as it does a weak signal."""
    count = len(radio.connected - {address})
    full = (
        f"{radio.name} has {count} other connection{'' if count == 1 else 's'}, which may be its "
        "limit; set keep_connected = false on some packs so that they take turns, or add an adapter"
    )
    if isinstance(error, _NotAccepted):
        cause = full if count else "is it out of range?"
        return f"{address} is seen, but does not accept a connection; {cause}"
    if isinstance(error, NotSeen) and count >= _MAY_BE_FULL_AT:
        return f"{error} Also, {full}"
    return str(error)


_connectors = WeakKeyDictionary[Radio, Connector]()
