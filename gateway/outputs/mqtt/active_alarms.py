"""The payload of the retained `alarms` topic."""

from dataclasses import dataclass
from typing import Self

from gateway.model import Alarm, Reading


@dataclass(frozen=True, slots=True)
class ActiveAlarms:
    """A battery's alarms and warnings, each until it is seen to clear. `None` is not reported.

    Readings are not retained, so without these a new subscriber would learn of an alarm only with
    the next one, and never from a site that the alarm has switched off.
    """

    alarms: list[Alarm] | None = None
    warnings: list[Alarm] | None = None

    def after(self, reading: Reading) -> Self:
        if reading.alarms == self.alarms and reading.warnings == self.warnings:
            return self
        return type(self)(
            _still_active(self.alarms, reading.alarms, is_partial=reading.is_partial),
            _still_active(self.warnings, reading.warnings, is_partial=reading.is_partial),
        )


def _still_active(
    before: list[Alarm] | None, reported: list[Alarm] | None, *, is_partial: bool
) -> list[Alarm] | None:
    if reported is None:
        return before
    if is_partial and before:  # a bank's alarm has not cleared because its pack went missing
        return list(dict.fromkeys(before + reported))
    return reported
