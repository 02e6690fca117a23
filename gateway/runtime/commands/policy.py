"""What may be written to one device, and by which command.

A command passes `admit` before it is queued, and `check_changes` against each fresh read of the
BMS. A hazard is a write that counts as maintenance: it needs that class, and the device's id.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from gateway.config.layout import DeviceSpec
from gateway.errors import Reason, Refused, suggestion
from gateway.model import Access, Reading, Setting, Value
from gateway.model.battery import Battery
from gateway.model.catalogue.entry import ChemistryRange
from gateway.model.command import Command
from gateway.model.values import Switch
from gateway.runtime.commands import order
from gateway.runtime.commands.limits import PackLimits
from gateway.runtime.commands.readback import left_to_write, sentence

Values = Mapping[str, Value]
Changes = dict[Setting, Value]

# A runaway flow repeats its misspelt name, and the search takes milliseconds.
_cached_suggestion = lru_cache(maxsize=16)(suggestion)


def controls(device: DeviceSpec) -> tuple[Setting, ...]:
    """What can be set both ways without a confirmation."""
    config = device.config
    if device.endpoint.listen_only:
        return ()
    return tuple(
        setting
        for setting in device.family.settings
        if setting.writable
        and setting.access in config.allow
        and setting.access is not Access.MAINTENANCE
        and not (isinstance(setting.kind, Switch) and setting.entry.hazard)
        and not (setting.name == "discharge" and config.powers_gateway)
    )


def limits_for(
    device: DeviceSpec, battery: Battery, current: Values, changes: Changes | None = None
) -> PackLimits:
    return PackLimits(
        configured=device.config.chemistry,
        reported=battery.info.chemistry if battery.info else None,
        reading=battery.reading or Reading(),
        current=current,
        changes={setting.name: value for setting, value in (changes or {}).items()},
        powers_gateway=device.config.powers_gateway,
    )


def chemistry_conflict(device: DeviceSpec, battery: Battery) -> str | None:
    """A warning, if the configuration and the BMS disagree on what the cells are."""
    limits = limits_for(device, battery, {})
    if not limits.reported or limits.reported is limits.chemistry:
        return None
    return (
        f"the configuration says that the cells are {limits.chemistry}, but the BMS reports "
        f"{limits.reported}; check the cells' label, and correct chemistry if it is wrong"
    )


def needs_chemistry(settings: Iterable[Setting]) -> bool:
    return any(isinstance(setting.entry.within, ChemistryRange) for setting in settings)


def settings_named(device: DeviceSpec, command: Command) -> list[Setting]:
    """The settings that the command names. Raises `Refused` unless all can be written."""
    known = {setting.name: setting for setting in device.family.settings}
    if not any(setting.writable for setting in known.values()):
        raise _not_allowed(f"{device.id} is read-only: its protocol has no writes.")
    if not device.config.allow:
        raise _not_allowed(
            f"{device.id} is read-only; set allow in its configuration to write to it."
        )
    for name in command.values:
        if name not in known:
            nearest = _cached_suggestion(name[:100], tuple(known))
            raise Refused(f"{device.id} has no setting {name[:80]!r}{nearest}")
        if not known[name].writable:
            raise _not_allowed(f"{name} is read-only: {device.family.name} cannot write it.")
    return [known[name] for name in command.values]


def admit(device: DeviceSpec, battery: Battery, command: Command) -> Changes:
    """Parse the values, and check their classes. It asks the BMS nothing. Raises `Refused`."""
    last_known = battery.settings or {}
    limits = limits_for(device, battery, last_known)
    wanted = {
        setting: limits.parse(setting, command.values[setting.name])
        for setting in settings_named(device, command)
    }
    allow = _allowed(device, command)
    is_confirmed = Access.MAINTENANCE in allow and command.confirm == device.id
    for setting, value in wanted.items():
        # A value that makes a write maintenance needs that class instead of the setting's own.
        if setting.access not in {*allow, Access.MAINTENANCE} and not (
            is_confirmed and any(limits.hazards(setting, value))
        ):
            advice = _how_to_allow(setting.access, device, command)
            raise _not_allowed(f"{setting.name} is not allowed; {advice}.")
    maintenance = {s: value for s, value in wanted.items() if s.access is Access.MAINTENANCE}
    # A restore waits for `check_changes`, which can name the hazards of its backup as well.
    if maintenance and command.backup is None:
        changes = left_to_write(wanted, last_known) | maintenance
        limits = limits_for(device, battery, last_known, changes)
        _require_confirmation(device, command, _hazards(limits, changes))
    return wanted


def check_changes(
    device: DeviceSpec,
    battery: Battery,
    command: Command,
    current: Values,
    changes: Changes,
    *,
    at_start: Values | None = None,
    is_own_backup: bool = False,
) -> list[str]:
    """Check the values that differ from what the BMS has just said, and return their hazards.

    A restore is spared the checks on bounds and order, since the pack held those values. If the
    backup is not known to be this pack's own, a value out of bounds is a hazard instead.
    """
    current = {**(battery.settings or {}), **current}  # a driver may have read only some afresh
    limits = limits_for(device, battery, current, changes)
    if command.backup is None:
        for setting, value in changes.items():
            limits.check_value(setting, value)
        order.check_order(current, limits.changes, at_start)
    hazards = _hazards(limits, changes)
    if command.backup is not None and not is_own_backup:
        hazards += [
            f"restoring {setting.name} to {value} (not known to be safe, from a backup that may be "
            "another pack's)"
            for setting, value in changes.items()
            if limits.out_of_bounds(setting, value)
        ]
    _require_confirmation(device, command, hazards)
    return hazards


def explain(refusal: Refused, command: Command, device_id: str) -> str:
    """The refusal as a sentence, with the advice of the front end that sent the command."""
    if advice := command.origin.advice.get(refusal.reason):
        return sentence(f"{refusal}; {advice.format(device=device_id)}")
    return sentence(refusal)


def _allowed(device: DeviceSpec, command: Command) -> list[Access]:
    """The classes that both the device and the command's front end allow."""
    return [access for access in device.config.allow if command.origin.may_write(access)]


def _how_to_allow(access: Access, device: DeviceSpec, command: Command) -> str:
    lacking = [] if access in device.config.allow else ["this device's allow"]
    if not command.origin.may_write(access):
        lacking.append(command.origin.allow_key)
    return f'add "{access}" to {" and to ".join(lacking)}'


def _hazards(limits: PackLimits, changes: Changes) -> list[str]:
    return [each for setting, value in changes.items() for each in limits.hazards(setting, value)]


def _require_confirmation(device: DeviceSpec, command: Command, hazards: Sequence[str]) -> None:
    if not hazards:
        return
    *others, last = hazards
    statement = f"{', '.join(others)} and {last} are" if others else f"{last} is"
    if Access.MAINTENANCE not in _allowed(device, command):
        advice = _how_to_allow(Access.MAINTENANCE, device, command)
        raise _not_allowed(f"{statement} maintenance; {advice}.")
    if command.confirm != device.id:
        raise Refused(f"{statement} maintenance", Reason.NEEDS_CONFIRMATION)


def _not_allowed(message: str) -> Refused:
    return Refused(message, Reason.NOT_ALLOWED)
