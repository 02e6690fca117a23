"""The one way to a write, for every family: read, check, back up, write, read back."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from gateway.errors import Declined, DeviceError, GatewayError, LinkError, Refused, StoreError
from gateway.model import Access, Setting, Value
from gateway.model.command import Command, Result, Status
from gateway.model.setting import Proof
from gateway.runtime.commands import limits, policy
from gateway.runtime.commands.readback import Evidence, left_to_write, sentence
from gateway.runtime.commands.retry import Patience
from gateway.runtime.polling.device import Pack
from gateway.store import Store, backups

Changes = dict[Setting, Value]

_READ_BACK_ATTEMPTS = 4
_LOOK_AGAIN_AFTER = (0.3, 1.0)
_LONGEST_BACKUP = 3.0
_LONGEST_OPTIONAL_BACKUP = 0.03


class Gate:
    """Carries out one command. Each of its names gets exactly one result, whatever happens."""

    def __init__(
        self, pack: Pack, store: Store, command: Command, answer: Callable[[Result], None]
    ) -> None:
        self._pack = pack
        self._store = store
        self._command = command
        self._answer = answer
        self._unanswered = dict(command.values)
        self._sent: set[str] = set()
        self._is_backed_up = False

    async def run(self) -> None:
        reason = "The gateway was interrupted."
        try:
            while self._unanswered:
                await self._take_step()
        except Refused as refusal:
            reason = sentence(refusal)
        except GatewayError as error:
            reason = f"Nothing was written, because the BMS cannot be read: {error}."
        finally:
            for name in list(self._unanswered):
                self._give(
                    name, Status.UNCONFIRMED if name in self._sent else Status.REFUSED, reason
                )

    def _wanted(self) -> Changes:
        """What is left to do. It is parsed anew each time, so that "now" stays now."""
        admitted = policy.admit(self._pack.device, self._command)
        wanted = {row: value for row, value in admitted.items() if row.name in self._unanswered}
        self._unanswered = {row.name: value for row, value in wanted.items()}
        return wanted

    async def _take_step(self) -> None:
        """Write one setting or one block. Polls get their turn between two steps."""
        pack = self._pack
        patience = Patience(pack.battery)
        while True:
            async with pack:
                try:
                    before = await pack.driver.read_values(self._wanted())
                except DeviceError as error:
                    if patience.outlasts(error):
                        continue
                    raise
                if not (step := self._plan(self._wanted(), before.values)):
                    return
                await self._back_up(step, before.values)
                evidence = Evidence(before)
                await self._write(step, evidence)
                await self._read_back(step, evidence)
                break
        await self._look_again(step, evidence)
        if not evidence.answer and all(map(evidence.shows_no_change, step)):
            await self._try_another_way(step, evidence)
        self._conclude(step, evidence)

    def _plan(self, wanted: Changes, held: Mapping[str, Value]) -> Changes:
        changes = left_to_write(wanted, held)
        for row in changes:
            if row.proof is not Proof.NONE and row.name not in held and not row.moves:
                raise Refused(
                    f"This BMS does not report {row.name}, so no write could be confirmed."
                )
        policy.check_changes(self._pack.device, self._pack.battery, self._command, held, changes)
        if settled := [row for row in wanted if row not in changes]:
            self._pack.share_settings()
        for row in settled:
            self._give(row.name, Status.OK, None, held[row.name])
        step = limits.next_step(held, changes) if changes else {}
        for row, value in step.items():
            if not row.blind and held.get(row.name) == value:
                doubt = (
                    "It is off already, perhaps by a protection; sending it now could turn it on."
                )
                self._give(row.name, Status.UNCONFIRMED, doubt, value)
                raise Refused(f"It was not written, because {row.name} is unconfirmed.")
        return step

    async def _back_up(self, step: Changes, held: Mapping[str, Value]) -> None:
        """A block is rewritten whole, so it is not touched without a backup."""
        is_required = any(row.block for row in step)
        if self._is_backed_up or not (
            is_required or any(r.access is not Access.SWITCHES for r in step)
        ):
            return
        device = self._pack.device
        rows = [row for row in device.family.settings if row.proof is Proof.VALUE]
        settings = {row.name: held[row.name] for row in rows if row.name in held}
        if not any(not row.moves and row.name in settings for row in rows):
            return
        work = partial(
            backups.add, device=device.id, protocol=device.family.name, settings=settings
        )
        saving = asyncio.ensure_future(self._store.transact(work))
        saving.add_done_callback(lambda done: done.cancelled() or done.exception())
        try:
            patience = _LONGEST_BACKUP if is_required else _LONGEST_OPTIONAL_BACKUP
            await asyncio.wait_for(asyncio.shield(saving), patience)
        except (StoreError, TimeoutError) as error:
            if is_required:
                cause = str(error) or "the disk is too slow"
                raise Refused(
                    f"Nothing was written, because there is no backup: {cause}."
                ) from None
        self._is_backed_up = True

    async def _write(self, step: Changes, evidence: Evidence) -> None:
        self._sent = {row.name for row in step}
        try:
            await self._pack.driver.write(step)
        except Refused:
            self._sent = set()
            raise
        except GatewayError as error:  # never sent again: it may well have arrived
            evidence.answer = error

    async def _read_back(self, step: Changes, evidence: Evidence) -> bool:
        """Says whether the BMS could be read."""
        if any(row.proof is Proof.NONE for row in step):
            return True
        try:
            evidence.after, evidence.unreadable = await self._pack.driver.read_values(step), None
        except GatewayError as error:
            evidence.unreadable = error
        return not evidence.unreadable

    async def _look_again(self, step: Changes, evidence: Evidence) -> None:
        """Replies get lost, and some boards need a moment to act."""
        if any(row.proof is Proof.NONE for row in step):
            return
        pauses, failures = list(_LOOK_AGAIN_AFTER), 0
        while pauses and not all(evidence.shows(row, value) for row, value in step.items()):
            failures += bool(evidence.unreadable)
            if isinstance(evidence.unreadable, LinkError) or failures >= _READ_BACK_ATTEMPTS:
                evidence.after = None  # what it held a moment ago is no proof of failure
                return
            if isinstance(evidence.answer, Declined):
                return
            await asyncio.sleep(pauses[0])
            try:
                async with self._pack:
                    if await self._read_back(step, evidence):
                        pauses.pop(0)
            except LinkError as error:
                evidence.unreadable = error

    async def _try_another_way(self, step: Changes, evidence: Evidence) -> None:
        if all(evidence.shows(row, value) for row, value in step.items()):
            return
        unchanged, evidence.after = evidence.after, None
        with suppress(LinkError):
            evidence.unreadable = LinkError("the link was lost")
            async with self._pack:
                if not await self._pack.driver.write_another_way(step):
                    evidence.after = unchanged
                    return
                await self._read_back(step, evidence)
            await self._look_again(step, evidence)

    def _conclude(self, step: Changes, evidence: Evidence) -> None:
        self._pack.doubts_settings |= evidence.after is None
        if any(row.moves for row in step):
            self._pack.share_settings(even_unchanged=True)
        verdicts = {row: evidence.verdict(row, value) for row, value in step.items()}
        for row, (status, error) in verdicts.items():
            self._give(row.name, status, error, evidence.held(row))
        for row, (status, _) in verdicts.items():
            if status is not Status.OK:
                raise Refused(f"It was not written, because {row.name} came first and is {status}.")

    def _give(
        self, name: str, status: Status, error: str | None, value: Value | None = None
    ) -> None:
        requested = self._unanswered.pop(name)
        self._answer(Result(name, status, self._command.id, requested, value, error))
