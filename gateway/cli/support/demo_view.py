"""The demo's table. It is an ordinary MQTT subscriber, so it shows only what was published."""

import json
from typing import Any

import aiomqtt
from rich.live import Live
from rich.table import Column, Table

from gateway.cli.support.terminal import console
from gateway.config import Config
from gateway.config.credentials import load_credentials
from gateway.outputs.mqtt.connection import client_options
from gateway.outputs.mqtt.diagnosis import diagnose

_COLUMNS = {
    "Voltage": ("voltage", "{:.2f} V"),
    "Current": ("current", "{:+.1f} A"),
    "Power": ("power", "{:+.0f} W"),
    "Charge": ("soc", "{:.1f} %"),
    "Spread": ("cell_delta", "{:.3f} V"),
    "Status": ("status", "{}"),
}


async def show_published(config: Config) -> None:
    terminal, url = console(), config.mqtt.url
    rows = {battery_id: ["-"] * len(_COLUMNS) for battery_id in (*config.devices, *config.banks)}
    try:
        async with aiomqtt.Client(**client_options(url, load_credentials(config.mqtt))) as client:
            await client.subscribe(f"{config.mqtt.base_topic}/{config.gateway.id}/+/state")
            with Live(console=terminal, auto_refresh=False) as live:
                async for message in client.messages:
                    battery_id = str(message.topic).split("/")[-2]
                    rows[battery_id] = _row(json.loads(message.payload))
                    if terminal.is_terminal:
                        live.update(_table(rows), refresh=True)
                    else:
                        print(
                            f"{battery_id:<8}", *(f"{v:>11}" for v in rows[battery_id]), flush=True
                        )
    except aiomqtt.MqttError as error:
        raise diagnose(error, url) from None


def _row(state: dict[str, Any]) -> list[str]:
    return [
        "-" if state[key] is None else form.format(state[key]) for key, form in _COLUMNS.values()
    ]


def _table(rows: dict[str, list[str]]) -> Table:
    table = Table("Battery", *(Column(name, justify="right") for name in _COLUMNS), box=None)
    for battery_id, row in rows.items():
        table.add_row(battery_id, *row)
    return table
