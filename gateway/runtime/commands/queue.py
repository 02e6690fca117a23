"""Takes one pack's commands, one at a time. A history takes minutes, so it is read beside them."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from gateway.errors import DeviceError, GatewayError, Refused
from gateway.log import FaultLog
from gateway.model.command import Command, Query, Result, Status
from gateway.model.reading import HistoryRecord
from gateway.runtime.commands import policy
from gateway.runtime.commands.readback import sentence
from gateway.runtime.commands.retry import Patience
from gateway.runtime.commands.write import Gate
from gateway.runtime.polling.device import Pack
from gateway.store import Store

MOST_WAITING = 16
_LONGEST_WAIT = 60.0

_Line = asyncio.Queue[tuple[Command, float]]
"""Commands, each with the time when it came."""


class Desk:
    def __init__(self, pack: Pack, store: Store, answer: Callable[[Result], None]) -> None:
        self._pack = pack
        self._store = store
        self._answer = answer
        self._commands: _Line = asyncio.Queue(MOST_WAITING)
        self._histories: _Line = asyncio.Queue(MOST_WAITING)
        self._is_closed = False
        self._faults = FaultLog(device=pack.battery.id)

    def submit(self, command: Command) -> None:
        try:
            if not command.query:  # what is plainly wrong takes no place in the queue
                policy.admit(self._pack.device, command)
            self._require_online()
            line = self._histories if command.query is Query.HISTORY else self._commands
            line.put_nowait((command, time.monotonic()))
        except Refused as refusal:
            self._refuse(command, sentence(refusal))
        except asyncio.QueueFull:
            self._refuse(command, f"{MOST_WAITING} commands are waiting already; try again later.")

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._serve_line(self._histories))
            await self._serve_line(self._commands)

    async def _serve_line(self, line: _Line) -> None:
        try:
            while True:
                await self._serve(*await line.get())
        finally:
            self._is_closed = True
            while not line.empty():
                self._refuse(line.get_nowait()[0], "The gateway is stopping.")

    async def _serve(self, command: Command, came_at: float) -> None:
        try:
            self._require_online()
            if command.query:
                await self._look_up(command, command.query)
            elif time.monotonic() - came_at > _LONGEST_WAIT:
                raise Refused(f"It waited over {_LONGEST_WAIT:g} s for its turn; send it again.")
            else:
                await Gate(self._pack, self._store, command, self._answer).run()
        except Refused as refusal:
            self._refuse(command, sentence(refusal))
        except Exception as bug:  # noqa: BLE001 - the command has had its result
            self._faults.report("a bug stopped a command", bug=bug)

    def _require_online(self) -> None:
        if self._is_closed:
            raise Refused("The gateway is stopping.")
        if not (self._pack.battery.online and self._pack.bus.is_up):
            raise Refused(
                f"{self._pack.battery.id} is offline, and commands are not kept for later."
            )

    def _refuse(self, command: Command, reason: str) -> None:
        for result in command.refusals(reason):
            self._answer(result)

    async def _look_up(self, command: Command, query: Query) -> None:
        pack = self._pack
        status, records = Status.FAILED, None
        error: str | None = "The gateway was interrupted."
        try:
            if query is Query.HISTORY:
                records = await self._read_history()
            elif query is Query.INFO:
                await self._insist(pack.driver.refresh_info)
                pack.share_info(even_unchanged=True)
            else:
                await self._insist(pack.driver.refresh_settings)
                pack.share_info()
                pack.share_settings(even_unchanged=True)
            status, error = Status.OK, None
        except GatewayError as failure:
            status = Status.REFUSED if isinstance(failure, Refused) else Status.FAILED
            error = sentence(failure)
        finally:
            self._answer(Result(query, status, command.id, value=records, error=error))

    async def _insist(self, read: Callable[[], Awaitable[None]]) -> None:
        patience = Patience(self._pack.battery)
        while True:
            try:
                async with self._pack:
                    return await read()
            except DeviceError as error:
                if not patience.outlasts(error):
                    raise

    async def _read_history(self) -> int:
        records, count = self._pack.driver.history(), 0
        while True:
            async with self._pack:  # a turn for each record, so that the polls go on
                record = await anext(records, None)
            if record is None:
                return count
            count += 1
            self._share(record)

    def _share(self, record: HistoryRecord) -> None:
        self._pack.audience.tell(lambda output: output.on_history(self._pack.battery, record))
