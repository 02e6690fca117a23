"""The gateway's state as JSON, for health checks and for the page."""

import time
from typing import Any

from gateway.model.battery import Battery
from gateway.model.quantities import QUANTITIES, SHARED_EXTRAS
from gateway.outputs.health import GatewayHealth


def health_report(health: GatewayHealth) -> dict[str, Any]:
    """The `health` topic's payload, and what MQTT tells through availability."""
    report = health.as_payload()
    for pack_id, counters in report["devices"].items():
        counters["online"] = health.batteries[pack_id].online
    connected = health.broker.connection is not None
    packs_online = all(pack["online"] for pack in report["devices"].values())
    return {
        "status": "ok" if connected and packs_online and not health.store.error else "degraded",
        "id": health.id,
        **report,
    }


def status_report(health: GatewayHealth) -> dict[str, Any]:
    batteries = [_battery_report(battery) for battery in health.batteries.values()]
    return {"health": health_report(health), "batteries": batteries}


def quantities_report(battery: Battery) -> list[dict[str, Any]]:
    """How to name and show each key of this battery's state, and of its `extra`."""
    quantities = {each.key: each for each in (*QUANTITIES, *SHARED_EXTRAS, *battery.own_quantities)}
    return [
        {
            "key": key,
            "label": quantity.label,
            "unit": quantity.measure.unit,
            "decimals": quantity.measure.decimals,
        }
        for key, quantity in quantities.items()
    ]


def _battery_report(battery: Battery) -> dict[str, Any]:
    reading, info = battery.reading, battery.info
    return {
        "id": battery.id,
        "name": battery.name,
        "protocol": battery.protocol,
        "link": battery.link,
        "manufacturer": info and info.manufacturer,
        "model": info and info.model,
        "members": info.extra.get("members") if info and not battery.link else None,
        "online": battery.online,
        "adopted": battery.adopted,
        "has_risen_cell": bool(battery.cells and battery.cells.risen),
        # An age, since the browser's clock and the gateway's need not agree.
        "age": reading and round(time.monotonic() - battery.read_at, 1),
        "state": reading and reading.as_payload(),
    }
