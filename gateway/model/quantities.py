"""The values of a reading, each described once.

The `state` payload, Home Assistant's sensors, the metrics and `decode` all come from this table.
A family describes the keys of its `extra` in the same way.
"""

from dataclasses import KW_ONLY, dataclass
from enum import Enum, StrEnum, auto


class Pace(StrEnum):
    """How often Home Assistant gets a value. Each pace has its own topic."""

    LIVE = auto()
    DETAIL = auto()
    FLAGS = auto()
    """On every change."""


class Measure(Enum):
    """What kind of value it is: its unit, and the decimals that are worth showing."""

    VOLTAGE = "V", 2
    CELL_VOLTAGE = "V", 3
    CURRENT = "A", 2
    POWER = "W", 0
    PERCENT = "%", 0
    CHARGE = "Ah", 1
    ENERGY = "kWh", 3
    TEMPERATURE = "°C", 1
    FLAG = "", None
    OTHER = "", 0

    def __init__(self, unit: str, decimals: int | None) -> None:
        self.unit = unit
        self.decimals = decimals


class Rank(Enum):
    """How prominently a value is shown."""

    MAIN = auto()
    DIAGNOSTIC = auto()
    RARE = auto()
    """Diagnostic, and hidden until it is asked for."""


@dataclass(frozen=True, slots=True)
class Quantity:
    """One value of a reading, or of its `extra`."""

    key: str
    label: str
    measure: Measure = Measure.OTHER
    pace: Pace | None = Pace.DETAIL
    """`None` for a value that is no sensor of its own."""
    rank: Rank = Rank.MAIN
    _: KW_ONLY
    metric: str | None = None
    """Its name in Prometheus, between `bms_` and the unit."""
    only_rises: bool = False


M = Measure
_MOSFET, _AMBIENT = "mosfet_temperature", "ambient_temperature"
_LIVE, _FLAGS, _DIAGNOSTIC, _RARE = Pace.LIVE, Pace.FLAGS, Rank.DIAGNOSTIC, Rank.RARE

# In the order of the `state` payload.
QUANTITIES = (
    Quantity("voltage", "Voltage", M.VOLTAGE, _LIVE, metric="voltage"),
    Quantity("current", "Current", M.CURRENT, _LIVE, metric="current"),
    Quantity("power", "Power", M.POWER, _LIVE, metric="power"),
    Quantity("soc", "State of charge", M.PERCENT, _LIVE, metric="state_of_charge"),
    Quantity("soh", "State of health", M.PERCENT, rank=_DIAGNOSTIC, metric="state_of_health"),
    Quantity("remaining_capacity", "Remaining capacity", M.CHARGE, metric="remaining_capacity"),
    Quantity("full_capacity", "Full capacity", M.CHARGE, rank=_DIAGNOSTIC, metric="full_capacity"),
    Quantity("rated_capacity", "Rated capacity", M.CHARGE, rank=_RARE, metric="rated_capacity"),
    Quantity("cycles", "Cycles", rank=_DIAGNOSTIC, metric="cycles", only_rises=True),
    Quantity("status", "Status", pace=_LIVE),
    Quantity("cell_voltages", "Cell", M.CELL_VOLTAGE, None, _DIAGNOSTIC),
    Quantity("cell_min", "Lowest cell", M.CELL_VOLTAGE, rank=_DIAGNOSTIC, metric="cell_min"),
    Quantity("cell_max", "Highest cell", M.CELL_VOLTAGE, rank=_DIAGNOSTIC, metric="cell_max"),
    Quantity("cell_delta", "Cell spread", M.CELL_VOLTAGE, rank=_DIAGNOSTIC),
    Quantity("cell_min_number", "Lowest cell number", rank=_RARE),
    Quantity("cell_max_number", "Highest cell number", rank=_RARE),
    Quantity("temperatures", "Temperature", M.TEMPERATURE, None),
    Quantity(_MOSFET, "MOSFET temperature", M.TEMPERATURE, rank=_DIAGNOSTIC, metric=_MOSFET),
    Quantity(_AMBIENT, "Ambient temperature", M.TEMPERATURE, rank=_DIAGNOSTIC, metric=_AMBIENT),
    Quantity("charge_enabled", "Charge enabled", M.FLAG, _FLAGS, metric="charge_enabled"),
    Quantity("discharge_enabled", "Discharge enabled", M.FLAG, _FLAGS, metric="discharge_enabled"),
    # A balancer may start and stop every second, so it is not sent on every change.
    Quantity("balancing", "Balancing", M.FLAG, rank=_DIAGNOSTIC, metric="balancing"),
    Quantity("balancing_cells", "Balancing cells", pace=None),
    Quantity("alarms", "Alarms", pace=_FLAGS),
    Quantity("warnings", "Warnings", pace=_FLAGS),
    Quantity("energy_in", "Energy in", M.ENERGY, metric="charged", only_rises=True),
    Quantity("energy_out", "Energy out", M.ENERGY, metric="discharged", only_rises=True),
)

# Keys of `extra` that banks have, or several families.
SHARED_EXTRAS = (
    Quantity("missing_members", "Missing packs", pace=_FLAGS),
    Quantity("cell_min_pack", "Lowest cell pack", rank=_DIAGNOSTIC),
    Quantity("cell_max_pack", "Highest cell pack", rank=_DIAGNOSTIC),
    Quantity("temperature_min", "Lowest temperature", M.TEMPERATURE),
    Quantity("temperature_max", "Highest temperature", M.TEMPERATURE),
    Quantity("heater_enabled", "Heater enabled", M.FLAG, _FLAGS, _RARE),
    Quantity("current_limiter_enabled", "Current limiter enabled", M.FLAG, _FLAGS, _RARE),
    # What the battery asks of the inverter at this moment.
    Quantity("charge_voltage_limit", "Requested charge voltage", M.VOLTAGE),
    Quantity("discharge_voltage_limit", "Requested discharge voltage", M.VOLTAGE),
    Quantity("charge_current_limit", "Allowed charge current", M.CURRENT),
    Quantity("discharge_current_limit", "Allowed discharge current", M.CURRENT),
    Quantity("lifetime_discharge", "Lifetime discharge", M.CHARGE, rank=_RARE, only_rises=True),
)
