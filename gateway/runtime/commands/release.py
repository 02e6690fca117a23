"""The `release` command, which leaves a Bluetooth link to the phone app for a while."""

from collections.abc import Callable

from gateway.errors import Reason, Refused
from gateway.model.command import RELEASE, Command, Result, Status
from gateway.runtime.polling.bus import Bus

MAX_SECONDS = 3600


def release(bus: Bus, command: Command, answer: Callable[[Result], None]) -> None:
    """Start the release, or raise `Refused`. The result comes once the link is free.

    It writes nothing to a BMS, so it needs no `allow`.
    """
    if len(command.values) > 1:
        raise Refused(f"{RELEASE} is a command of its own; send it alone.")
    if bus.endpoint.kind != "ble":
        raise Refused("Only a Bluetooth link can be released.", Reason.NOT_ALLOWED)
    seconds = _seconds(command.values[RELEASE])
    bus.demand.release(
        seconds,
        lambda: answer(command.result(RELEASE, Status.OK, requested=seconds, value=seconds)),
    )


def _seconds(raw: object) -> float:
    try:
        seconds = float(str(raw))
    except ValueError:
        seconds = None
    if seconds is None or not 0 <= seconds <= MAX_SECONDS:
        raise Refused(f"{RELEASE} takes seconds, up to {MAX_SECONDS}, or 0 to end it.")
    return int(seconds) if seconds.is_integer() else seconds
