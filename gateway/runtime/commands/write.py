"""Carries out a write. Every write, of every family and from every front end, passes here.

Theory of operation. A command may name several settings, and is carried out in steps of one
setting, or of one block that travels in one frame. Each step holds the bus, and polls run between
steps.

1. Read the BMS afresh, since the phone app may have changed something.
2. Check all remaining values against that: `policy` says what is allowed, `limits` what is safe.
3. Back the settings up, before the first step.
4. Send the write. It is not repeated after a timeout, since it may have arrived.
5. Read back, a few times if need be. `readback` judges the result: an acknowledgement alone proves
   nothing, since several boards acknowledge writes that they ignore.

The first step that is not confirmed ends the command. Every setting gets exactly one result, also
if the link is lost, the gateway stops or a bug strikes.
"""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from gateway.errors import (
    Declined,
    DeviceError,
    GatewayError,
    LinkError,
    Reason,
    Refused,
    StoreError,
)
from gateway.model import Access, Setting, Value
from gateway.model.command import Command, Result, Status
from gateway.model.setting import Proof
from gateway.runtime.commands import limits, policy
from gateway.runtime.commands.readback import WriteObservation, left_to_write
from gateway.runtime.commands.retry import RetryBudget
from gateway.runtime.polling.device import DeviceSession
from gateway.store import Store, backups

Changes = dict[Setting, Value]

_READ_BACK_ATTEMPTS = 4
_LOOK_AGAIN_AFTER = (0.3, 1.0)
BACKUP_TIMEOUT = 3.0
OPTIONAL_BACKUP_TIMEOUT = 0.03


class WriteTransaction:
    """One write command, from its first read to its last result."""

    def __init__(
        self,
        session: DeviceSession,
        store: Store,
        command: Command,
        answer: Callable[[Result], None],
    ) -> None:
        self._session = session
        self._store = store
        self._command = command
        self._answer = answer
        self._unanswered = dict(command.values)
        self._sent: set[str] = set()
        self._is_backed_up = False

    async def run(self) -> None:
        error, reason = "The gateway was interrupted.", Reason.UNAVAILABLE
        try:
            await self._check_against_backup()
            while self._unanswered:
                await self._take_step()
        except Refused as refusal:
            error = policy.explain(refusal, self._command, self._session.device.id)
            reason = refusal.reason
        except GatewayError as failure:
            error = f"Nothing was written, because the BMS cannot be read: {failure}."
        finally:
            for name in list(self._unanswered):
                if name in self._sent:
                    self._give(name, Status.UNCONFIRMED, error)
                else:
                    self._give(name, Status.REFUSED, error, reason=reason)

    async def _check_against_backup(self) -> None:
        """A restore is spared the checks on range and order, so it may hold nothing else."""
        if (number := self._command.backup) is None:
            return
        device = self._session.device
        saved = await self._store.transact(partial(backups.newest_first, device=device.id))
        backup = next((each for each in saved if each.id == number), None)
        if not backup or any(backup.settings.get(n) != v for n, v in self._command.values.items()):
            raise Refused(f"{device.id} has no backup {number} with these values.")

    def _wanted(self) -> Changes:
        """The values that are left to write. They are parsed each time, so "now" stays now."""
        admitted = policy.admit(self._session.device, self._command)
        wanted = {
            setting: value
            for setting, value in admitted.items()
            if setting.name in self._unanswered
        }
        self._unanswered = {setting.name: value for setting, value in wanted.items()}
        return wanted

    async def _take_step(self) -> None:
        """Write one setting or one block. Polls get their turn between two steps."""
        session = self._session
        retries = RetryBudget(session.battery)
        while True:
            async with session.exclusive():
                try:
                    before = await session.driver.read_values(self._wanted())
                except DeviceError as error:
                    if retries.allows_retry(error):
                        continue
                    raise
                if not (step := self._plan(self._wanted(), before.values)):
                    return
                await self._back_up(step, before.values)
                observation = WriteObservation(before)
                await self._write(step, observation)
                await self._read_back(step, observation)
                break
        await self._look_again(step, observation)
        if not observation.answer and all(map(observation.shows_no_change, step)):
            await self._try_another_way(step, observation)
        self._conclude(step, observation)

    def _plan(self, wanted: Changes, current: Mapping[str, Value]) -> Changes:
        changes = left_to_write(wanted, current)
        for setting in changes:
            if (
                setting.proof is not Proof.NONE
                and setting.name not in current
                and not setting.moves
            ):
                raise Refused(
                    f"This BMS does not report {setting.name}, so no write could be confirmed."
                )
        policy.check_changes(
            self._session.device, self._session.battery, self._command, current, changes
        )
        if settled := [setting for setting in wanted if setting not in changes]:
            self._session.publish_settings()
        for setting in settled:
            self._give(setting.name, Status.OK, None, current[setting.name])
        step = limits.next_step(current, changes) if changes else {}
        for setting, value in step.items():
            if not setting.blind and current.get(setting.name) == value:
                reason = (
                    "It is off already, perhaps by a protection; sending it now could turn it on."
                )
                self._give(setting.name, Status.UNCONFIRMED, reason, value)
                raise Refused(f"It was not written, because {setting.name} is unconfirmed.")
        return step

    async def _back_up(self, step: Changes, current: Mapping[str, Value]) -> None:
        """Save the current settings. A block is rewritten whole, so it needs its backup."""
        is_required = any(setting.block for setting in step)
        if self._is_backed_up or not (
            is_required or any(r.access is not Access.SWITCHES for r in step)
        ):
            return
        device = self._session.device
        rows = [setting for setting in device.family.settings if setting.proof is Proof.VALUE]
        settings = {
            setting.name: current[setting.name] for setting in rows if setting.name in current
        }
        if not any(not setting.moves and setting.name in settings for setting in rows):
            return
        work = partial(
            backups.add, device=device.id, protocol=device.family.name, settings=settings
        )
        saving = asyncio.ensure_future(self._store.transact(work))
        saving.add_done_callback(lambda done: done.cancelled() or done.exception())
        try:
            timeout = BACKUP_TIMEOUT if is_required else OPTIONAL_BACKUP_TIMEOUT
            await asyncio.wait_for(asyncio.shield(saving), timeout)
        except (StoreError, TimeoutError) as error:
            if is_required:
                cause = str(error) or "the disk is too slow"
                raise Refused(
                    f"Nothing was written, because there is no backup: {cause}."
                ) from None
        self._is_backed_up = True

    async def _write(self, step: Changes, observation: WriteObservation) -> None:
        self._sent = {setting.name for setting in step}
        try:
            await self._session.driver.write(step)
        except Refused:
            self._sent = set()
            raise
        except GatewayError as error:  # never sent again: it may well have arrived
            observation.answer = error

    async def _read_back(self, step: Changes, observation: WriteObservation) -> bool:
        """Read the written settings again, and say whether the BMS could be read."""
        if any(setting.proof is Proof.NONE for setting in step):
            return True
        try:
            observation.after, observation.unreadable = (
                await self._session.driver.read_values(step),
                None,
            )
        except GatewayError as error:
            observation.unreadable = error
        return not observation.unreadable

    async def _look_again(self, step: Changes, observation: WriteObservation) -> None:
        """Repeat the read-back: replies get lost, and some boards need a moment to act."""
        if any(setting.proof is Proof.NONE for setting in step):
            return
        pauses, failures = list(_LOOK_AGAIN_AFTER), 0
        while pauses and not all(
            observation.shows(setting, value) for setting, value in step.items()
        ):
            failures += bool(observation.unreadable)
            if isinstance(observation.unreadable, LinkError) or failures >= _READ_BACK_ATTEMPTS:
                observation.after = None  # what it held a moment ago is no proof of failure
                return
            if isinstance(observation.answer, Declined):
                return
            await asyncio.sleep(pauses[0])
            try:
                async with self._session.exclusive():
                    if await self._read_back(step, observation):
                        pauses.pop(0)
            except LinkError as error:
                observation.unreadable = error

    async def _try_another_way(self, step: Changes, observation: WriteObservation) -> None:
        if all(observation.shows(setting, value) for setting, value in step.items()):
            return
        unchanged, observation.after = observation.after, None
        with suppress(LinkError):
            observation.unreadable = LinkError("the link was lost")
            async with self._session.exclusive():
                if not await self._session.driver.write_another_way(step):
                    observation.after = unchanged
                    return
                await self._read_back(step, observation)
            await self._look_again(step, observation)

    def _conclude(self, step: Changes, observation: WriteObservation) -> None:
        self._session.settings_need_reading |= observation.after is None
        if any(setting.moves for setting in step):
            self._session.publish_settings(even_unchanged=True)
        verdicts = {setting: observation.verdict(setting, value) for setting, value in step.items()}
        for setting, (status, error) in verdicts.items():
            self._give(setting.name, status, error, observation.current(setting))
        for setting, (status, _) in verdicts.items():
            if status is not Status.OK:
                raise Refused(
                    f"It was not written, because {setting.name} came first and is {status}."
                )

    def _give(
        self,
        name: str,
        status: Status,
        error: str | None,
        value: Value | None = None,
        reason: Reason | None = None,
    ) -> None:
        requested = self._unanswered.pop(name)
        self._answer(
            self._command.result(
                name, status, requested=requested, value=value, error=error, reason=reason
            )
        )
