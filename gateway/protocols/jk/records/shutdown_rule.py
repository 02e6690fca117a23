"""Keeps a JK's shutdown voltage below its undervoltage protection.

The catalogue lets the two be equal. A JK would then turn itself off instead of tripping, and stay
off until somebody goes to it.
"""

from collections.abc import Collection, Mapping

from gateway.errors import Reason, Refused
from gateway.model import Setting, Value

_PAIR = ("shutdown_voltage", "cell_undervoltage_protection")


def check_shutdown_voltage(
    current: Mapping[str, Value], changes: Mapping[Setting, Value], pending: Collection[Setting]
) -> None:
    """`pending` are the settings that the command has yet to write, these included."""
    named = {setting.name: value for setting, value in changes.items()}
    is_followed_by_the_other = {setting.name for setting in pending}.issuperset(_PAIR)
    if named.keys().isdisjoint(_PAIR) or is_followed_by_the_other:
        return
    shutdown, protection = ({**current, **named}.get(name) for name in _PAIR)
    if shutdown == protection:
        raise Refused(
            f"shutdown_voltage ({shutdown}) must be below cell_undervoltage_protection "
            f"({protection}); change both in one command if need be.",
            Reason.UNSAFE,
        )
