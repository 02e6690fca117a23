"""Carries the command line's requests and their replies over a broker.

A request comes on `_gateway/request/CLIENT/NUMBER`, and an empty message there says that the client
has left. The reply goes to `_gateway/reply/CLIENT/NUMBER` in pieces, each behind its number and a
space. So a client notices a lost piece, and sees a long reply arriving on a slow link.
"""

import asyncio
import itertools
import re
from collections.abc import Callable, Coroutine
from typing import Any

from gateway.log import FaultLog
from gateway.outputs.mqtt.client import BrokerClient
from gateway.outputs.mqtt.rate_limit import CommandRateLimit

# No battery's id begins with an underscore.
REQUEST, REPLY = "_gateway/request", "_gateway/reply"
MAX_PIECE_BYTES = 4096
_NUMBER_BYTES = 12
_REQUEST_ID = re.compile(r"[a-z0-9]{1,32}/[0-9]{1,12}")


class RequestTopics:
    """Hands each request to `answer`, with a function that publishes a part of its reply."""

    def __init__(
        self,
        broker: BrokerClient,
        answer: Callable[[bytes, Callable[[bytes], None]], Coroutine[Any, Any, None]],
    ) -> None:
        self._broker = broker
        self._answer = answer
        self._running: dict[str, asyncio.Task[None]] = {}
        self._abandoned: set[str] = set()
        self._rate_limit = CommandRateLimit()
        self._faults = FaultLog()
        broker.subscribe(f"{broker.root}/{REQUEST}/+/+", self._on_message)

    def _on_message(self, topic: str, payload: bytes, is_replay: bool) -> None:
        request_id = topic.removeprefix(f"{self._broker.root}/{REQUEST}/")
        if is_replay or not _REQUEST_ID.fullmatch(request_id):
            return
        if request_id in self._running:
            if not payload:  # the work goes on, since a write must not be left half done
                self._abandoned.add(request_id)
        elif not self._rate_limit.allows(REQUEST):
            self._faults.report(f"requests on {REQUEST} come too fast, and some are ignored")
        elif payload:
            self._rate_limit.count(REQUEST, results=1)
            self._running[request_id] = asyncio.create_task(self._serve(request_id, payload))

    async def _serve(self, request_id: str, request: bytes) -> None:
        topic, numbers = f"{self._broker.root}/{REPLY}/{request_id}", itertools.count()

        def send(reply: bytes) -> None:
            if request_id in self._abandoned:
                return
            room = self._broker.max_payload(topic) - _NUMBER_BYTES
            size = max(1, int(min(MAX_PIECE_BYTES, room)))
            for start in range(0, len(reply), size):
                piece = reply[start : start + size]
                self._broker.send(topic, b"%d %b" % (next(numbers), piece), qos=1)

        try:
            await self._answer(request, send)
        finally:
            del self._running[request_id]
            self._abandoned.discard(request_id)
