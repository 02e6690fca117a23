"""Carries out a write. Every write, of every family and from every front end, passes here.

Theory of operation. A command may name several settings, and is carried out in steps of one
setting, or of one block that travels in one frame. Each step holds the bus, and polls run between
steps.

1. Make sure that it is the right pack. Read it afresh: the phone app may have changed something.
2. Check all remaining values against that: `policy` says what is allowed, `limits` and `order`
   what is safe.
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
from dataclasses import replace

from gateway.errors import (
    Declined,
    DeviceError,
    GatewayError,
    LinkError,
    Reason,
    Refused,
    SendingBlocked,
    StoreError,
)
from gateway.model import Access, Setting, Value
from gateway.model.command import Command, Result, Status
from gateway.model.setting import Proof, Snapshot
from gateway.runtime.commands import order, policy
from gateway.runtime.commands.backup import BackupSaver, find_backup, is_own_backup
from gateway.runtime.commands.readback import WriteObservation, left_to_write
from gateway.runtime.commands.retry import RetryBudget
from gateway.runtime.polling.device import DeviceSession
from gateway.store import Store
from gateway.store.backups import Backup

Changes = dict[Setting, Value]

_READ_BACK_ATTEMPTS = 4
_LOOK_AGAIN_AFTER = (0.3, 1.0)
_INTERRUPTED_AFTER_SENDING = "It was sent, but the gateway was interrupted before it read it back."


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
        self._backups = BackupSaver(store, session)
        self._command = command
        self._answer = answer
        self._unanswered = dict(command.values)
        self._sent: set[str] = set()
        self._at_start: Mapping[str, Value] | None = None
        """What the BMS held before the first step."""
        self._restored: Backup | None = None
        self._is_own_backup = False

    async def run(self) -> None:
        error = "It was not written, because the gateway was interrupted."
        reason = Reason.UNAVAILABLE
        try:
            await self._check_against_backup()
            while self._unanswered:
                await self._take_step()
        except Refused as refusal:
            error = policy.explain(refusal, self._command, self._session.device.id)
            reason = refusal.reason
        except SendingBlocked as failure:
            error = f"Nothing was written, because {failure}."
        except StoreError as failure:
            error = f"Nothing was written, because the backup cannot be read: {failure}."
        except GatewayError as failure:
            error = f"Nothing was written, because the BMS cannot be read: {failure}."
        finally:
            for name in list(self._unanswered):
                if name in self._sent:
                    self._give(name, Status.UNCONFIRMED, _INTERRUPTED_AFTER_SENDING)
                else:
                    self._give(name, Status.REFUSED, error, reason=reason)

    async def _check_against_backup(self) -> None:
        """A restore is spared the checks on range and order, so it may hold nothing else."""
        if (number := self._command.backup) is None:
            return
        device = self._session.device
        self._restored = backup = await find_backup(self._store, device, number)
        if any(backup.settings.get(n) != v for n, v in self._command.values.items()):
            raise Refused(f"{device.id} has no backup {number} with these values.")

    def _wanted(self) -> Changes:
        """The values that are left to write. They are parsed each time, so "now" stays now."""
        admitted = policy.admit(self._session.device, self._session.battery, self._command)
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
                    await session.guard.confirm(afresh=True)
                    before = await self._read(self._wanted())
                    await session.guard.confirm()  # that read may have given the identity too
                except DeviceError as error:
                    if retries.allows_retry(error):
                        continue
                    raise
                if not (changes := self._check(self._wanted(), before.values)):
                    return
                step = self._next_step(changes, before.values)
                await self._backups.save_before(step, changes, before.values)
                observation = WriteObservation(before)
                await self._write(step, observation)
                await self._read_back(step, observation)
                break
        await self._look_again(step, observation)
        if not observation.answer and all(map(observation.shows_no_change, step)):
            await self._try_another_way(step, observation)
        self._conclude(step, observation)

    async def _read(self, wanted: Changes) -> Snapshot:
        """Read what the checks and the backup need."""
        driver = self._session.driver
        if self._at_start is None and any(each.access is not Access.SWITCHES for each in wanted):
            with suppress(DeviceError):  # the pack's chemistry and identity then stay unknown
                if not driver.info:
                    await self._session.identity.ask()
            self._session.publish_info()
        if not any(setting.entry.erases_settings for setting in wanted):
            return await driver.read_values(wanted)
        await driver.refresh_settings()
        snapshot = await driver.read_values(wanted)
        return replace(snapshot, values={**(driver.settings or {}), **snapshot.values})

    def _check(self, wanted: Changes, current: Mapping[str, Value]) -> Changes:
        """The values that differ from the BMS's, if they are safe. The others get their result."""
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
        device, battery = self._session.device, self._session.battery
        if self._at_start is None:
            self._at_start = current
            if self._restored:
                self._is_own_backup = is_own_backup(self._restored, device, battery)
        policy.check_changes(
            device,
            battery,
            self._command,
            current,
            changes,
            at_start=self._at_start,
            is_own_backup=self._is_own_backup,
        )
        if settled := [setting for setting in wanted if setting not in changes]:
            self._session.publish_settings()
        for setting in settled:
            self._give(setting.name, Status.OK, None, current[setting.name])
        return changes

    def _next_step(self, changes: Changes, current: Mapping[str, Value]) -> Changes:
        """What to write now. Raises `Refused` if that could turn a switch on by mistake."""
        step = order.next_step(current, changes)
        for setting, value in step.items():
            if not setting.blind and current.get(setting.name) == value:
                reason = (
                    "It is off already, perhaps by a protection; sending it now could turn it on."
                )
                self._give(setting.name, Status.UNCONFIRMED, reason, value)
                raise Refused(f"It was not written, because {setting.name} is unconfirmed.")
        return step

    async def _write(self, step: Changes, observation: WriteObservation) -> None:
        self._sent = {setting.name for setting in step}
        self._session.guard.expect(step)
        try:
            await self._session.driver.write(step)
        except Refused:
            self._sent = set()
            raise
        except SendingBlocked as error:
            self._sent = set()
            raise Refused(f"It was not written, because {error}", Reason.UNAVAILABLE) from None
        except GatewayError as error:  # never sent again: it may well have arrived
            observation.answer = error

    async def _read_back(self, step: Changes, observation: WriteObservation) -> bool:
        """Read the written settings again, and say whether the BMS could be read."""
        if any(setting.proof is Proof.NONE for setting in step):
            return True
        try:
            await self._session.guard.confirm()
            after = await self._session.driver.read_values(step)
            await self._session.guard.confirm()  # another pack's values prove nothing
            observation.after, observation.unreadable = after, None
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
            if observation.unreadable:
                failures += 1
            if (
                isinstance(observation.unreadable, LinkError | SendingBlocked)
                or failures >= _READ_BACK_ATTEMPTS
            ):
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
        """Send an ignored write in the protocol's second form, which some firmware needs."""
        if all(observation.shows(setting, value) for setting, value in step.items()):
            return
        unchanged, observation.after = observation.after, None
        with suppress(LinkError):
            observation.unreadable = LinkError("the link was lost")
            async with self._session.exclusive():
                if not await self._is_still_the_pack(observation):
                    return
                if not await self._session.driver.write_another_way(step):
                    observation.after = unchanged
                    return
                await self._read_back(step, observation)
            await self._look_again(step, observation)

    async def _is_still_the_pack(self, observation: WriteObservation) -> bool:
        try:
            await self._session.guard.confirm()
        except (DeviceError, Refused) as error:
            observation.unreadable = error
            return False
        return True

    def _conclude(self, step: Changes, observation: WriteObservation) -> None:
        """Give the step's results. Raises `Refused` for the rest, unless all are confirmed."""
        self._session.settings_need_reading |= observation.after is None
        if any(setting.moves for setting in step):
            self._session.publish_settings(even_unchanged=True)
        verdicts = {setting: observation.verdict(setting, value) for setting, value in step.items()}
        if all(status is Status.FAILED for status, _ in verdicts.values()):
            self._session.guard.expect_nothing()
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
        result = self._command.result(
            name, status, requested=requested, value=value, error=error, reason=reason
        )
        self._answer(replace(result, was_sent=name in self._sent))
