"""The command that makes the pack that answers a device's own. It writes nothing to the BMS."""

import asyncio
from collections.abc import Callable
from functools import partial

from gateway.errors import DeviceError, GatewayError, Reason, Refused, StoreError
from gateway.log import FaultLog, log
from gateway.model.command import ADOPT, Command, Result, Status
from gateway.model.identity import PackIdentity
from gateway.model.values import Switch
from gateway.runtime.commands import policy
from gateway.runtime.commands.readback import sentence
from gateway.runtime.identity.known_packs import KnownPacks
from gateway.runtime.polling.device import DeviceSession

MAX_ATTEMPTS = 3


async def adopt(session: DeviceSession, packs: KnownPacks) -> PackIdentity:
    """Adopt the pack, and save that. Raises `StoreError` if it is adopted but not saved."""
    before = packs.of(session.device.id)
    for attempts_left in reversed(range(MAX_ATTEMPTS)):
        try:
            async with session.exclusive():
                pack = await session.guard.adopt()
            break
        except DeviceError:
            if not attempts_left:
                raise
    if packs.of(session.device.id) != before:
        log.info(f"adopted {pack}", device=session.device.id)
    await packs.save()
    return pack


class AdoptCommands:
    """Carries out `set/adopt`. It bypasses the queue, which refuses all while a pack is offline."""

    def __init__(self, packs: KnownPacks, answer: Callable[[str, Result], None]) -> None:
        self._packs = packs
        self._answer = answer
        self._running: dict[str, asyncio.Task[PackIdentity]] = {}
        self._faults = FaultLog()

    def submit(self, session: DeviceSession, command: Command) -> None:
        device_id = session.device.id
        try:
            self._admit(session, command)
        except Refused as refusal:
            error = policy.explain(refusal, command, device_id)
            for result in command.refusals(error, refusal.reason):
                self._answer(device_id, result)
        else:
            task = self._running[device_id] = asyncio.create_task(adopt(session, self._packs))
            task.add_done_callback(partial(self._conclude, device_id, command))

    def cancel(self, device_id: str) -> None:
        if task := self._running.get(device_id):
            task.cancel()

    def stop(self) -> None:
        for task in self._running.values():
            task.cancel()

    def _admit(self, session: DeviceSession, command: Command) -> None:
        device = session.device
        if len(command.values) > 1:
            raise Refused(f"Send {ADOPT} in a command of its own.")
        if Switch().parse(command.values[ADOPT]) is not True:
            raise Refused(f"{ADOPT} takes true.")
        if not device.config.allow:
            raise Refused(
                f"{device.id} takes no commands; set allow in its configuration, or run "
                f"`bms-gateway settings {device.id} adopt` on the gateway.",
                Reason.NOT_ALLOWED,
            )
        if command.confirm != device.id:
            raise Refused("Adopting a pack lets it be written to", Reason.NEEDS_CONFIRMATION)
        if device.id in self._running:
            raise Refused("The pack is being adopted already.", Reason.UNAVAILABLE)

    def _conclude(self, device_id: str, command: Command, task: asyncio.Task[PackIdentity]) -> None:
        """Give the result. A task that is cancelled before it has begun runs no `finally`."""
        del self._running[device_id]
        status, value = Status.FAILED, None
        error: str | None = "The gateway was interrupted."
        try:
            task.result()
            status, value, error = Status.OK, True, None
        except asyncio.CancelledError:
            pass
        except StoreError as failure:
            status, value = Status.UNCONFIRMED, True
            error = f"The pack is adopted, but a restart would forget that: {failure}."
        except GatewayError as failure:
            status = Status.REFUSED
            error = sentence(f"Nothing was adopted, because the BMS cannot be read: {failure}")
        except Exception as bug:  # noqa: BLE001 - the command still gets its result
            self._faults.report("a bug stopped a command", bug=bug)
        result = command.result(ADOPT, status, requested=True, value=value, error=error)
        self._answer(device_id, result)
