"""What may be written to one device, and by which command."""

from collections.abc import Mapping

from gateway.config.layout import Device
from gateway.errors import Refused, suggestion
from gateway.model import Access, Reading, Setting, Value
from gateway.model.battery import Battery
from gateway.model.command import Command
from gateway.runtime.commands import limits


def controls(device: Device) -> tuple[Setting, ...]:
    """What can be set both ways without a confirmation."""
    keys = device.config
    return tuple(
        row
        for row in device.family.settings
        if row.access in keys.allow
        and row.access is not Access.MAINTENANCE
        and not row.protects
        and not (row.name == "discharge" and keys.powers_gateway)
    )


def admit(device: Device, command: Command) -> dict[Setting, Value]:
    """The checks that need no word from the BMS. Raises `Refused`."""
    rows, allow = {row.name: row for row in device.family.settings}, device.config.allow
    if not rows:
        raise Refused(f"{device.id} is read-only: its protocol has no writes.")
    if not allow:
        raise Refused(f"{device.id} is read-only; set allow in its configuration to write to it.")
    wanted = {}
    for name, typed in command.values.items():
        if not (row := rows.get(name)):
            raise Refused(f"{device.id} has no setting {name[:80]!r}{suggestion(name, rows)}")
        if (value := row.kind.parse(typed)) is None:
            raise Refused(f"{name} takes {row.kind.accepts}.")
        if row.access is Access.MAINTENANCE:
            _require_confirmation(device, command, row.name)
        elif row.access not in allow and not _is_confirmed_hazard(device, command, row, value):
            raise Refused(f'{name} is not allowed; add "{row.access}" to this device\'s allow.')
        wanted[row] = value
    return wanted


def check_changes(
    device: Device,
    battery: Battery,
    command: Command,
    held: Mapping[str, Value],
    changes: Mapping[Setting, Value],
) -> None:
    """The checks on values that differ from what the BMS has just said. Raises `Refused`."""
    keys, info, reading = device.config, battery.info, battery.reading or Reading()
    chemistry = keys.chemistry or (info.chemistry if info else None)
    named = {row.name: value for row, value in changes.items()}
    cell_count = len(reading.cell_voltages or ())
    if "cell_count" in command.values:
        cell_count = int({**held, **named}.get("cell_count", cell_count))
    for row, value in changes.items():
        if not command.from_backup:
            limits.check_value(row, value, chemistry, cell_count)
        if hazard := limits.hazard(row, value, chemistry, powers_gateway=keys.powers_gateway):
            _require_confirmation(device, command, hazard)
        if keys.powers_gateway and limits.stops_discharge(row.name, value, reading):
            _require_confirmation(device, command, "A limit that cuts the gateway's power at once")
    if not command.from_backup:
        limits.check_order(held, named)


def _is_confirmed_hazard(device: Device, command: Command, row: Setting, value: Value) -> bool:
    """A value that makes a write maintenance needs that class instead of the setting's own."""
    keys = device.config
    hazard = limits.hazard(row, value, keys.chemistry, powers_gateway=keys.powers_gateway)
    return bool(hazard) and Access.MAINTENANCE in keys.allow and command.confirm == device.id


def _require_confirmation(device: Device, command: Command, hazard: str) -> None:
    if Access.MAINTENANCE not in device.config.allow:
        raise Refused(f'{hazard} is maintenance; add "maintenance" to this device\'s allow.')
    if command.confirm != device.id:
        raise Refused(f'{hazard} is maintenance; send it with "confirm": "{device.id}".')
