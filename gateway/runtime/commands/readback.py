"""What a read-back says about a write."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from gateway.errors import Declined, GatewayError
from gateway.model import Setting, Value
from gateway.model.command import Status
from gateway.model.setting import Proof, Snapshot

_MAY_BE_A_PROTECTION = (
    "The switch was already open, perhaps by a protection, which would close it again by itself."
)
_MAY_NOT_LAST = "It shows the new value all the same, perhaps only until it restarts."


def left_to_write(
    wanted: Mapping[Setting, Value], held: Mapping[str, Value]
) -> dict[Setting, Value]:
    """All but what the BMS holds so surely that nothing need be written."""
    return {row: value for row, value in wanted.items() if not _is_settled(row, value, held)}


def _is_settled(row: Setting, value: Value, held: Mapping[str, Value]) -> bool:
    proves_nothing = row.proof in {Proof.CONDUCTION, Proof.ACTIVITY} and not value
    return row.proof is not Proof.NONE and held.get(row.name) == value and not proves_nothing


@dataclass
class Evidence:
    """What was seen around one write."""

    before: Snapshot
    sent_at: float = field(default_factory=time.monotonic)
    answer: GatewayError | None = None
    """What went wrong with the write itself; `None` if it went through."""
    after: Snapshot | None = None
    unreadable: GatewayError | None = None

    def held(self, row: Setting) -> Value | None:
        """The value that was read back."""
        return self.after.values.get(row.name) if self.after else None

    def shows(self, row: Setting, value: Value) -> bool:
        if self.after is None:
            return False
        before = self.before.values.get(row.name)
        return row.confirms(value, before, self.held(row), time.monotonic() - self.sent_at)

    def shows_no_change(self, row: Setting) -> bool:
        return self.after is not None and self.held(row) == self.before.values.get(row.name)

    def verdict(self, row: Setting, value: Value) -> tuple[Status, str | None]:
        was_so = self.before.values.get(row.name) == value
        shown = row.proof is not Proof.NONE and self.shows(row, value)
        if isinstance(self.answer, Declined) and (not shown or was_so or row.moves):
            return Status.FAILED, sentence(self.answer)
        if isinstance(self.answer, Declined) and row.block:
            return Status.FAILED, f"{sentence(self.answer)} {_MAY_NOT_LAST}"
        if row.proof is Proof.NONE:
            return Status.UNCONFIRMED, "It was sent, but the BMS offers no way to read the outcome."
        if self.after is None:
            return Status.UNCONFIRMED, f"It was sent, but cannot be read back: {self.unreadable}."
        held = self.held(row)
        if row.proof is Proof.ACTIVITY and not held and (value or was_so):
            return (
                Status.UNCONFIRMED,
                f"It was sent, but the BMS shows {row.name} only while at work.",
            )
        has_alarm = self.before.may_be_tripped or self.after.may_be_tripped
        if shown and was_so and (has_alarm or self.answer):
            return Status.UNCONFIRMED, _MAY_BE_A_PROTECTION
        if shown:
            return Status.OK, None
        if row.proof is Proof.CONDUCTION and value:
            return Status.FAILED, "The switch is still open; a protection may be holding it so."
        if row.proof is Proof.EFFECT:
            return Status.FAILED, "It was sent, but the BMS has not cleared it."
        return Status.FAILED, f"It was sent, but the BMS still holds {_spoken(held)}."


def sentence(error: Exception) -> str:
    words = str(error)
    if words.startswith(("the ", "this ", "a ", "no ", "nothing ")):
        words = words[0].upper() + words[1:]
    return words if words.endswith((".", "?")) else words + "."


def _spoken(value: Value | None) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return "no value" if value is None else str(value)
