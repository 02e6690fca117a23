"""Runs in Home Assistant's own Python: its core, with only the MQTT integration.

Each line on stdin is a service call, or null. Each is answered with a snapshot on stdout.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path
from types import MappingProxyType

from homeassistant import bootstrap, config_entries, const, core, core_config, loader, setup
from homeassistant.helpers import device_registry, entity_registry, issue_registry


class Problems(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.messages = []

    def emit(self, record):
        # It races itself when it loads several platforms at once, whatever the payload.
        if "without awaiting async_forward_entry_setups" not in record.getMessage():
            self.messages.append(self.format(record))


def enable_every_entity():
    """Enabling them afterwards would take a reload."""
    from homeassistant.components.mqtt.entity import MqttEntity

    original = MqttEntity._setup_common_attributes_from_config

    def enabled(self, config):
        config["enabled_by_default"] = True
        original(self, config)

    MqttEntity._setup_common_attributes_from_config = enabled


async def start(hass, port, enable_all):
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    # MQTT wants these only for cameras and uploads. Really starting them would open a listener.
    hass.config.components.add("http")
    hass.config.components.add("file_upload")
    await setup.async_setup_component(hass, "homeassistant", {})
    await core_config.async_process_ha_core_config(hass, {"unit_system": "metric", "country": "DE"})
    if enable_all:
        enable_every_entity()
    await hass.async_start()
    if stored := hass.config_entries.async_entries("mqtt"):  # from before a restart
        await setup.async_setup_component(hass, "mqtt", {})
        return stored[0]
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="test",
        source="user",
        version=1,
        minor_version=2,
        unique_id=None,
        data={"broker": "127.0.0.1", "port": port, "protocol": "5"},
        options={},
        discovery_keys=MappingProxyType({}),
        subentries_data=None,
    )
    await hass.config_entries.async_add(entry)
    return entry


def snapshot(hass, entry):
    registry = device_registry.async_get(hass)
    devices = {
        d.id: d for d in device_registry.async_entries_for_config_entry(registry, entry.entry_id)
    }

    def entity(known):
        state = hass.states.get(known.entity_id)
        return {
            "entity_id": known.entity_id,
            "disabled": known.disabled,
            "category": known.entity_category,
            "state": state and state.state,
            "attributes": dict(state.attributes) if state else {},
            "precision": known.options.get("sensor", {}).get("suggested_display_precision"),
        }

    return {
        "version": const.__version__,
        "devices": {
            d.name: {"model": d.model, "via": d.via_device_id and devices[d.via_device_id].name}
            for d in devices.values()
        },
        "entities": {
            e.unique_id: entity(e) for e in entity_registry.async_get(hass).entities.values()
        },
        "repairs": list(issue_registry.async_get(hass).issues),
    }


async def main(port, folder, enable_all):
    logging.getLogger().addHandler(problems := Problems())
    Path(folder, "configuration.yaml").write_text("{}\n")
    hass, changes = core.HomeAssistant(folder), []
    hass.bus.async_listen(const.EVENT_STATE_CHANGED, core.callback(lambda _: changes.append(1)))
    try:
        entry = await start(hass, int(port), enable_all == "True")
        while line := await asyncio.to_thread(sys.stdin.readline):
            if call := json.loads(line):
                await hass.services.async_call(*call, blocking=True)
            report = snapshot(hass, entry) | {
                "changes": len(changes),
                "problems": problems.messages,
            }
            print(json.dumps(report, default=str), flush=True)
    finally:
        await hass.async_stop(force=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
