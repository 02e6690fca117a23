"""Where a model's sample does not mean what the library's field names say."""

from collections.abc import Mapping
from typing import Any

Sample = Mapping[str, Any]


def corrected(model: str, sample: Sample) -> Sample:
    values = dict(sample)
    match model:
        case "lipower":  # negative whichever way it flows
            values.pop("current", None)
        case "lithionics" if "battery_charging" in values and "current" in values:
            # Its fixed-length format gives the size and the direction apart.
            values["current"] = abs(values["current"]) * (1 if values["battery_charging"] else -1)
        case "ant_leg":  # may be estimated from the state of charge, with nothing to show it
            values.pop("design_capacity", None)
        case "pylontech":  # both lists hold the two extremes, not cells or probes
            values["cell_extremes"] = values.pop("cell_voltages", [])
            values["temperature_extremes"] = values.pop("temp_values", [])
    # The library leaves out a cell at 0 V, which would renumber the rest and hide the lowest.
    if count := values.get("cell_count"):
        cells = values.get("cell_voltages", [])
        values["cell_voltages"] = cells[:count] if len(cells) >= count else []
    return values
