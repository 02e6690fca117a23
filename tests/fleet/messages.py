"""What sites publish, made by the gateway's own encoder."""

import json
import time
from datetime import datetime

from gateway.model import Reading
from gateway.model.reading import timestamp


def state(age=0.0, at=None, **keys):
    """A `state` payload that was read `age` seconds ago, or `at` that time."""
    reading = Reading(
        time=time.time() - age if at is None else at,
        voltage=53.2,
        current=-10.0,
        soc=61.0,
        cell_voltages=[3.325] * 15 + [3.33],
        temperatures=[21, None, 22],
        charge_enabled=True,
        discharge_enabled=False,
        alarms=[],
        warnings=[],
    )
    return reading.as_payload() | keys


def event(name, at, kind="raised", level="alarm"):
    return {"time": timestamp(at), "type": kind, "level": level, "name": name}


def encoded(payload):
    if isinstance(payload, bytes):
        return payload
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


def milliseconds(payload):
    return round(datetime.fromisoformat(payload["time"]).timestamp() * 1000)


async def announce(inbox, site, *devices, status="online", protocol="jk"):
    """Retain what a site with these packs would."""
    for device in devices:
        info = {"protocol": protocol, "name": device}
        await inbox.publish(f"bms/{site}/{device}/info", info, retain=True)
        await inbox.publish(f"bms/{site}/{device}/availability", "online", retain=True)
    await inbox.publish(f"bms/{site}/status", status, retain=True)
