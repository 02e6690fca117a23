"""What a read-back says about a write."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from gateway.errors import Declined, GatewayError
from gateway.model import Setting, Value
from gateway.model.command import Status
from gateway.model.setting import Proof, Snapshot

# A message may also begin with a setting's name or a device's id, which keeps its case.
_OPENING_WORDS = {
    "the",
    "this",
    "a",
    "no",
    "nothing",
    "setting",
    "turning",
    "switching",
    "restoring",
}
_MAY_BE_A_PROTECTION = (
    "The switch was already open, perhaps by a protection, which would close it again by itself."
)
_MAY_NOT_LAST = "It shows the new value all the same, perhaps only until it restarts."


def left_to_write(
    wanted: Mapping[Setting, Value], current: Mapping[str, Value]
) -> dict[Setting, Value]:
    """The wanted values without those that the BMS provably has already."""
    return {
        setting: value
        for setting, value in wanted.items()
        if not _is_settled(setting, value, current)
    }


def _is_settled(setting: Setting, value: Value, current: Mapping[str, Value]) -> bool:
    proves_nothing = setting.proof in {Proof.CONDUCTION, Proof.ACTIVITY} and not value
    return (
        setting.proof is not Proof.NONE
        and current.get(setting.name) == value
        and not proves_nothing
    )


@dataclass
class WriteObservation:
    """What was seen around one write."""

    before: Snapshot
    sent_at: float = field(default_factory=time.monotonic)
    answer: GatewayError | None = None
    """What went wrong with the write itself; `None` if it went through."""
    after: Snapshot | None = None
    unreadable: GatewayError | None = None

    def current(self, setting: Setting) -> Value | None:
        """The value that was read back."""
        return self.after.values.get(setting.name) if self.after else None

    def shows(self, setting: Setting, value: Value) -> bool:
        if self.after is None:
            return False
        before = self.before.values.get(setting.name)
        return setting.confirms(
            value, before, self.current(setting), time.monotonic() - self.sent_at
        )

    def shows_no_change(self, setting: Setting) -> bool:
        return self.after is not None and self.current(setting) == self.before.values.get(
            setting.name
        )

    def verdict(self, setting: Setting, value: Value) -> tuple[Status, str | None]:
        was_so = self.before.values.get(setting.name) == value
        shown = setting.proof is not Proof.NONE and self.shows(setting, value)
        if isinstance(self.answer, Declined) and (not shown or was_so or setting.moves):
            return Status.FAILED, sentence(self.answer)
        if isinstance(self.answer, Declined) and setting.block:
            return Status.FAILED, f"{sentence(self.answer)} {_MAY_NOT_LAST}"
        if setting.proof is Proof.NONE:
            return Status.UNCONFIRMED, "It was sent, but the BMS offers no way to read the outcome."
        if self.after is None:
            return Status.UNCONFIRMED, f"It was sent, but cannot be read back: {self.unreadable}."
        current = self.current(setting)
        if setting.proof is Proof.ACTIVITY and not current and (value or was_so):
            return (
                Status.UNCONFIRMED,
                f"It was sent, but the BMS shows {setting.name} only while at work.",
            )
        has_alarm = self.before.may_be_tripped or self.after.may_be_tripped
        if shown and was_so and (has_alarm or self.answer):
            return Status.UNCONFIRMED, _MAY_BE_A_PROTECTION
        if shown:
            return Status.OK, None
        if setting.proof is Proof.CONDUCTION and value:
            return Status.FAILED, "The switch is still open; a protection may be holding it so."
        if setting.proof is Proof.EFFECT:
            return Status.FAILED, "It was sent, but the BMS has not cleared it."
        return Status.FAILED, f"It was sent, but the BMS still holds {_formatted(current)}."


def sentence(error: Exception | str) -> str:
    message = str(error)
    if message.partition(" ")[0] in _OPENING_WORDS:
        message = message[0].upper() + message[1:]
    return message if message.endswith((".", "?")) else message + "."


def _formatted(value: Value | None) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return "no value" if value is None else str(value)
