"""The queue of one pack's commands."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from gateway.errors import DeviceError, GatewayError, Reason, Refused, SendingBlocked
from gateway.log import FaultLog
from gateway.model.command import RELEASE, Command, Origin, Query, Result, Status
from gateway.model.reading import HistoryRecord
from gateway.runtime.commands import policy
from gateway.runtime.commands.readback import sentence
from gateway.runtime.commands.release import release
from gateway.runtime.commands.retry import RetryBudget
from gateway.runtime.commands.write import WriteTransaction
from gateway.runtime.polling.device import DeviceSession
from gateway.runtime.readings.impossible import blank_impossible_values
from gateway.store import Store

T = TypeVar("T")

MAX_WAITING = 16
QUEUE_TIMEOUT = 60.0
_STOPPING = "The gateway is stopping."

_Waiting = asyncio.Queue[tuple[Command, float]]
"""Commands, each with the time when it came."""


class CommandQueue:
    """Carries out one pack's commands in order.

    History downloads have their own queue, so they do not block writes.
    """

    def __init__(
        self, session: DeviceSession, store: Store, answer: Callable[[Result], None]
    ) -> None:
        self._session = session
        self._store = store
        self._answer = answer
        self._commands: _Waiting = asyncio.Queue(MAX_WAITING)
        self._histories: _Waiting = asyncio.Queue(MAX_WAITING)
        self._why_closed: str | None = None
        self._unfinished = 0
        """The commands that are waiting or under way."""
        self._faults = FaultLog(device=session.battery.id)

    def submit(self, command: Command) -> None:
        queue = self._histories if command.query is Query.HISTORY else self._commands
        try:
            if RELEASE in command.values:
                release(self._session.bus, command, self._answer)
                return
            if queue.full():  # first, so that a flood costs as little as possible
                raise _unavailable(f"{MAX_WAITING} commands are waiting already; try again later.")
            if not command.query:  # what is plainly wrong takes no place in the queue
                policy.admit(self._session.device, self._session.battery, command)
            self._require_reachable(command)
        except Refused as refusal:
            self._refuse(command, refusal)
        else:
            queue.put_nowait((command, time.monotonic()))
            self._unfinished += 1

    @contextmanager
    def closed_for_a_change(self) -> Iterator[None]:
        """Take no command in the block. Raises `Refused` if one has yet to end."""
        device_id = self._session.battery.id
        if self._unfinished:
            raise _unavailable(f"{device_id} is carrying out a command; try again when it is done.")
        before, self._why_closed = self._why_closed, f"{device_id} is being changed; try again."
        try:
            yield
        finally:
            self._why_closed = before

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._serve_queue(self._histories))
            await self._serve_queue(self._commands)

    async def _serve_queue(self, queue: _Waiting) -> None:
        try:
            while True:
                await self._serve(*await queue.get())
                self._unfinished -= 1
        finally:
            self._why_closed = _STOPPING
            while not queue.empty():
                self._refuse(queue.get_nowait()[0], _unavailable(_STOPPING))

    async def _serve(self, command: Command, came_at: float) -> None:
        try:
            self._require_reachable(command)
            if command.query:
                await self._run_query(command, command.query)
            elif time.monotonic() - came_at > QUEUE_TIMEOUT:
                raise _unavailable(
                    f"It waited over {QUEUE_TIMEOUT:g} s for its turn; send it again."
                )
            else:
                with self._session.bus.demand.writing():
                    await WriteTransaction(self._session, self._store, command, self._answer).run()
        except Refused as refusal:
            self._refuse(command, refusal)
        except Exception as bug:  # noqa: BLE001 - the command has had its result
            self._faults.report("a bug stopped a command", bug=bug)

    def _require_reachable(self, command: Command) -> None:
        session = self._session
        if self._why_closed:
            raise _unavailable(self._why_closed)
        if left := session.bus.demand.release_left:
            raise _unavailable(
                f"{session.battery.id} is left to the phone app for {math.ceil(left)} s more; "
                f"send {RELEASE} 0 to end that."
            )
        if not command.query and (why := session.driver.why_read_only):
            raise Refused(f"{session.battery.id} is read-only: {why}", Reason.NOT_ALLOWED)
        session.guard.refuse_if_not_own(is_write=not command.query)
        is_online = session.battery.online and session.bus.is_up
        # A query to a pack that is overheard may be answered from the master's traffic.
        if (why := session.driver.why_not_sending) and not (command.query and is_online):
            raise _unavailable(f"Nothing is sent to {session.battery.id}, because {why}")
        if not is_online:
            raise _unavailable(
                f"{session.battery.id} is offline, and commands are not kept for later."
            )

    def _refuse(self, command: Command, refusal: Refused) -> None:
        error = policy.explain(refusal, command, self._session.battery.id)
        for result in command.refusals(error, refusal.reason):
            self._answer(result)

    async def _run_query(self, command: Command, query: Query) -> None:
        session = self._session
        status, records = Status.FAILED, None
        error: str | None = "The gateway was interrupted."
        try:
            if query is Query.HISTORY:
                records = await self._read_history(command.origin)
            elif query is Query.INFO:
                await self._read_with_retries(session.identity.ask)
                session.publish_info(even_unchanged=True)
            else:
                while not await self._read_with_retries(session.driver.read_some_settings):
                    pass
                session.publish_info()
                session.publish_settings(even_unchanged=True)
            status, error = Status.OK, None
        except GatewayError as failure:
            status = (
                Status.REFUSED if isinstance(failure, Refused | SendingBlocked) else Status.FAILED
            )
            error = sentence(failure)
        finally:
            self._answer(command.result(query, status, value=records, error=error))

    async def _read_with_retries(self, read: Callable[[], Awaitable[T]]) -> T:
        retries, guard = RetryBudget(self._session.battery), self._session.guard
        while True:
            try:
                async with self._session.exclusive():
                    await guard.confirm(is_write=False, afresh=True)
                    outcome = await read()
                    await guard.confirm(is_write=False)
                    return outcome
            except DeviceError as error:
                if not retries.allows_retry(error):
                    raise

    async def _read_history(self, origin: Origin) -> int:
        records, count = self._session.driver.history(), 0
        while True:
            async with self._session.exclusive():  # a turn for each record, so that the polls go on
                await self._session.guard.confirm(is_write=False, afresh=not count)
                record = await anext(records, None)
            if record is None:
                return count
            count += 1
            self._publish_record(record, origin)

    def _publish_record(self, record: HistoryRecord, origin: Origin) -> None:
        blank_impossible_values(record.reading)
        self._session.outputs.notify(
            lambda output: output.on_history(self._session.battery, record, origin)
        )


def _unavailable(message: str) -> Refused:
    return Refused(message, Reason.UNAVAILABLE)
