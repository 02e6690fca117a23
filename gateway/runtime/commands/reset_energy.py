"""The command that resets a battery's energy counters. It sends nothing to the BMS."""

from gateway.errors import Reason, Refused
from gateway.model.command import Command, Result, Status
from gateway.runtime.readings.energy import Meters
from gateway.store.counters import KEYS, watt_hours

RESET_ENERGY = "reset_energy"
_TAKES = f'{RESET_ENERGY} takes true for 0, or kWh such as {{"energy_in": 812.4}}.'


def reset_energy(meters: Meters, battery_id: str, command: Command) -> list[Result]:
    requested = command.values[RESET_ENERGY]
    try:
        if len(command.values) > 1:
            raise Refused(f"Send {RESET_ENERGY} in a command of its own.")
        wanted = _watt_hours_by_key(requested)
        if command.confirm != battery_id:
            raise Refused(
                f'A reset cannot be undone; send it with "confirm": "{battery_id}".',
                Reason.NEEDS_CONFIRMATION,
            )
        meters.reset(battery_id, wanted)
    except Refused as refusal:
        return command.refusals(str(refusal), refusal.reason)
    return [command.result(RESET_ENERGY, Status.OK, requested=requested)]


def _watt_hours_by_key(requested: object) -> dict[str, float]:
    if requested is True or requested == "true":
        return dict.fromkeys(KEYS, 0.0)
    if not (isinstance(requested, dict) and requested and requested.keys() <= set(KEYS)):
        raise Refused(_TAKES)
    try:
        return {key: watt_hours(kwh) for key, kwh in requested.items()}
    except ValueError:
        raise Refused(_TAKES) from None
