"""What may be written to one device, and by which command."""

from collections.abc import Mapping

from gateway.config.layout import DeviceSpec
from gateway.errors import Reason, Refused, suggestion
from gateway.model import Access, Reading, Setting, Value
from gateway.model.battery import Battery
from gateway.model.command import Command
from gateway.model.values import Switch
from gateway.runtime.commands import limits
from gateway.runtime.commands.readback import sentence


def controls(device: DeviceSpec) -> tuple[Setting, ...]:
    """What can be set both ways without a confirmation."""
    config = device.config
    return tuple(
        setting
        for setting in device.family.settings
        if setting.access in config.allow
        and setting.access is not Access.MAINTENANCE
        and not (isinstance(setting.kind, Switch) and setting.entry.hazard)
        and not (setting.name == "discharge" and config.powers_gateway)
    )


def admit(device: DeviceSpec, command: Command) -> dict[Setting, Value]:
    """The checks that need no word from the BMS. Raises `Refused`."""
    settings, allow = (
        {setting.name: setting for setting in device.family.settings},
        device.config.allow,
    )
    if not settings:
        raise Refused(f"{device.id} is read-only: its protocol has no writes.", Reason.NOT_ALLOWED)
    if not allow:
        raise Refused(
            f"{device.id} is read-only; set allow in its configuration to write to it.",
            Reason.NOT_ALLOWED,
        )
    wanted = {}
    for name, raw in command.values.items():
        if not (setting := settings.get(name)):
            raise Refused(f"{device.id} has no setting {name[:80]!r}{suggestion(name, settings)}")
        if (value := setting.kind.parse(raw)) is None:
            raise Refused(f"{name} takes {setting.kind.accepts}.")
        if setting.access is Access.MAINTENANCE:
            _require_confirmation(device, command, setting.name)
        elif setting.access not in allow and not _is_confirmed_hazard(
            device, command, setting, value
        ):
            raise Refused(
                f'{name} is not allowed; add "{setting.access}" to this device\'s allow.',
                Reason.NOT_ALLOWED,
            )
        wanted[setting] = value
    return wanted


def check_changes(
    device: DeviceSpec,
    battery: Battery,
    command: Command,
    current: Mapping[str, Value],
    changes: Mapping[Setting, Value],
) -> None:
    """The checks on values that differ from what the BMS has just said. Raises `Refused`."""
    config, info, reading = device.config, battery.info, battery.reading or Reading()
    chemistry = config.chemistry or (info.chemistry if info else None)
    named = {setting.name: value for setting, value in changes.items()}
    cell_count = len(reading.cell_voltages or ())
    if "cell_count" in command.values:
        cell_count = int({**current, **named}.get("cell_count", cell_count))
    for setting, value in changes.items():
        if command.backup is None:
            limits.check_value(setting, value, chemistry, cell_count)
        if hazard := limits.hazard(setting, value, chemistry, powers_gateway=config.powers_gateway):
            _require_confirmation(device, command, hazard)
        if config.powers_gateway and limits.stops_discharge(setting, value, reading):
            _require_confirmation(device, command, "A limit that cuts the gateway's power at once")
    if command.backup is None:
        limits.check_order(current, named)


def explain(refusal: Refused, command: Command, device_id: str) -> str:
    """The refusal as a sentence, with the advice of the front end that sent the command."""
    if advice := command.origin.advice.get(refusal.reason):
        return sentence(f"{refusal}; {advice.format(device=device_id)}")
    return sentence(refusal)


def _is_confirmed_hazard(
    device: DeviceSpec, command: Command, setting: Setting, value: Value
) -> bool:
    """A value that makes a write maintenance needs that class instead of the setting's own."""
    config = device.config
    hazard = limits.hazard(setting, value, config.chemistry, powers_gateway=config.powers_gateway)
    return bool(hazard) and Access.MAINTENANCE in config.allow and command.confirm == device.id


def _require_confirmation(device: DeviceSpec, command: Command, hazard: str) -> None:
    if Access.MAINTENANCE not in device.config.allow:
        raise Refused(
            f'{hazard} is maintenance; add "maintenance" to this device\'s allow.',
            Reason.NOT_ALLOWED,
        )
    if command.confirm != device.id:
        raise Refused(f"{hazard} is maintenance", Reason.NEEDS_CONFIRMATION)
