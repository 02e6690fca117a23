"""`check`: what a configuration would run."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from gateway.cli.support.options import ConfigFile
from gateway.errors import printable

if TYPE_CHECKING:
    from gateway.config import Config
    from gateway.config.layout import DeviceSpec


def check(config_file: ConfigFile = None) -> None:
    """Validate the configuration and say what would run.

    It opens no device and no broker.
    """
    from gateway.config import load_config

    print("\n".join(map(printable, _describe(load_config(config_file)))))


def _describe(config: "Config") -> Iterator[str]:
    from gateway.config.credentials import load_credentials, load_page_password
    from gateway.config.layout import group_by_link

    mqtt, discovery, listen = config.mqtt, config.homeassistant, config.web.listen
    login = " with a login" if load_credentials(mqtt).username else ""
    page = (
        f"http://{listen}/ with a login" if load_page_password(config.web) else f"http://{listen}/"
    )
    yield "The configuration is valid."
    yield f"Broker:          {mqtt.url}{login}, topics {mqtt.base_topic}/{config.gateway.id}/#"
    yield f"Uplink:          {_describe_uplink(config)}"
    yield f"Home Assistant:  {f'under {discovery.prefix}/' if discovery.enabled else 'off'}"
    yield f"Status page:     {page if listen else 'off'}"
    yield f"State file:      {config.gateway.state_file}"
    for devices in group_by_link(config):
        yield ""
        yield from _describe_link(devices)
    for bank_id, bank in config.banks.items():
        yield ""
        yield f"bank {bank_id}: {', '.join(bank.members)}"


def _describe_uplink(config: "Config") -> str:
    from gateway.config.credentials import load_credentials

    if not (uplink := config.uplink).is_on:
        return "off, since it has no url" if uplink.model_fields_set else "off"
    login = " with a login" if load_credentials(uplink).username else ""
    facts = [
        f"{uplink.url}{login}",
        f"topics {uplink.base_topic}/{config.gateway.id}/#",
        f"every {uplink.interval:g} s" if uplink.interval else "every reading",
        f"allows {' and '.join(uplink.allow)}" if uplink.allow else "read-only",
    ]
    return ", ".join(facts)


def _describe_link(devices: Sequence["DeviceSpec"]) -> Iterator[str]:
    endpoint, seconds = devices[0].endpoint, devices[0].round
    rate = {"serial": f" at {endpoint.speed} baud", "can": f" at {endpoint.speed} bit/s"}
    via = f" through {endpoint.via}" if endpoint.via else ""
    yield f"{endpoint}{rate.get(endpoint.kind, '')}{via}"
    for device in devices:
        entry, facts = device.config, [device.family.name]
        if endpoint.kind != "ble" and (place := device.family.describe(device.bus_address)):
            facts.append(place)
        facts += [entry.chemistry] if entry.chemistry else []
        facts += [f"every {entry.interval:g} s", f"offline after {device.stale_after:.4g} s"]
        facts += ["listens only"] if endpoint.listen_only else []
        facts.append(f"allows {' and '.join(entry.allow)}" if entry.allow else "read-only")
        title = f"{device.id} ({entry.name})" if entry.name else device.id
        yield f"  {title}: {', '.join(facts)}"
    if seconds > min(device.config.interval for device in devices):
        yield f"  Too slow a link for that interval: expect a reading about every {seconds:.1f} s."
    for warning in _warnings(devices):
        yield f"  Warning: {warning}."


def _warnings(devices: Sequence["DeviceSpec"]) -> Iterator[str]:
    from gateway.control.scan.ports import why_unstable

    endpoints = [device.endpoint for device in devices]
    paths = dict.fromkeys(each.target.partition("@")[0] for each in endpoints if each.is_path)
    yield from filter(None, map(why_unstable, paths))
    if endpoints[0].kind == "can" and endpoints[0].listen_only:
        from gateway.links.can_adapters import why_acknowledging

        yield from filter(None, [why_acknowledging(endpoints[0])])
