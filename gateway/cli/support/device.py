"""The options by which `read`, `settings` and `history` name their device."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from gateway.cli.support.broker import BrokerOptions, takes_broker
from gateway.cli.support.options import PROTOCOL_HELP, ConfigFile
from gateway.cli.support.signature import replace_first_parameter
from gateway.errors import UsageError
from gateway.links.endpoint import LinkKind
from gateway.protocols import own_keys

if TYPE_CHECKING:
    from gateway.config.layout import DeviceSpec
    from gateway.config.schema import MqttConfig
    from gateway.store import Store

DeviceId = Annotated[
    str | None, typer.Argument(metavar="[ID]", help="A device in the configuration.")
]
_Site = Annotated[
    str | None,
    typer.Option(metavar="GATEWAY_ID", help="Work through this gateway, over the broker."),
]

_KEYS = {
    "protocol": f"Instead of a configuration. {PROTOCOL_HELP}",
    "ble": "A Bluetooth address.",
    "serial": "A serial port.",
    "tcp": "A converter's host and port.",
    "can": "A CAN channel.",
    "address": "The pack's address on its wire.",
    "baudrate": "The port's baud rate.",
    "listen_only": "true never transmits.",
    "adapter": "The Bluetooth adapter.",
    "can_interface": "The python-can interface.",
    "bitrate": "The CAN bit rate.",
    **{key.name: key.help for key in own_keys()},
    "interval": "Seconds between readings.",
    "chemistry": "lfp, nmc, lco or lto.",
    "allow": "switches, settings or maintenance; may be repeated.",
}


@dataclass(frozen=True)
class Selection:
    """A device as the command line names it: a configuration file, options or both, or a site."""

    config_file: Path | None
    keys: dict[str, str]
    broker: BrokerOptions
    site: str | None

    @property
    def is_remote(self) -> bool:
        return self.site is not None or bool(self.broker.keys)

    @property
    def is_by_options(self) -> bool:
        """Whether options alone describe the device, which then has no id in a configuration."""
        return "protocol" in self.keys and not self.config_file

    @property
    def first_option(self) -> str:
        return "--" + next(iter(self.keys)).replace("_", "-")

    def resolve_site(self) -> tuple["MqttConfig", str]:
        """The broker, and the id of the gateway on it."""
        from gateway.config.types import checked_id

        if self.config_file or self.keys:
            option = "-c" if self.config_file else self.first_option
            raise UsageError(
                f"{option} cannot be used through a broker, where the site's own configuration "
                "decides."
            )
        if self.site is None:
            raise UsageError("name the gateway on that broker with --site GATEWAY_ID.")
        try:
            site = checked_id(self.site.strip())
        except ValueError as error:
            raise UsageError(f"--site {error}.") from None
        return self.broker.resolve(), site

    def resolve(self, device_id: str | None) -> tuple["DeviceSpec", "Store", list[str]]:
        """The device, its state file, and the ids in the configuration file, if one is used."""
        from gateway.config import load_config, parse_config
        from gateway.config.layout import group_by_link
        from gateway.config.loading import from_environment
        from gateway.control.tools.pack_tools import choose_device
        from gateway.store import Store

        ids: list[str] = []
        if self.is_by_options:
            device_id = device_id or self._own_id()
            gateway = from_environment().get("gateway", {})
            try:
                config = parse_config({"gateway": gateway, "devices": {device_id: self.keys}})
            except UsageError as error:
                raise UsageError(_as_options(str(error), device_id)) from None
        elif not (self.config_file or device_id) and self.keys.keys() & get_args(LinkKind):
            raise UsageError("add --protocol; bms-gateway scan finds out which it is.")
        else:
            ids = list(load_config(self.config_file).devices)
            device_id = choose_device(device_id, ids)
            config = load_config(self.config_file, {"devices": {device_id: self.keys}})
        device = next(
            each for link in group_by_link(config) for each in link if each.id == device_id
        )
        return device, Store(config.gateway.state_file), ids

    def _own_id(self) -> str:
        """An id made of the port and address, so that each pack has its own backups."""
        parts = (
            self.keys.get(key, "") for key in ("protocol", "ble", "serial", "tcp", "can", "address")
        )
        words = re.findall(r"[a-z0-9]+", " ".join(Path(part).name for part in parts).lower())
        return "-".join(words)[-60:] or "pack"


def _as_options(error_message: str, device_id: str) -> str:
    table = re.escape(f"devices.{device_id}")
    options = re.sub(rf"{table}\.(\w+)", lambda key: "--" + key[1].replace("_", "-"), error_message)
    return re.sub(table, "the device", options)


def takes_device(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the command's first parameter, a `Selection`, with the options that make one."""

    @wraps(command)
    def with_selection(
        broker: BrokerOptions, config_file: Path | None, site: str | None, **arguments: Any
    ) -> None:
        keys = {key: ",".join(raw) for key in _KEYS if (raw := arguments.pop(key))}
        command(Selection(config_file, keys, broker, site), **arguments)

    options: dict[str, object] = {"config_file": ConfigFile}
    for key, words in _KEYS.items():
        options[key] = Annotated[list[str] | None, typer.Option(metavar="VALUE", help=words)]
    replace_first_parameter(with_selection, command, options | {"site": _Site}, leading=["broker"])
    return takes_broker(with_selection)
