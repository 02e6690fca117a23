"""The options by which a command names a broker and logs in to it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.support.signature import replace_first_parameter
from gateway.errors import UsageError

if TYPE_CHECKING:
    from gateway.config.schema import MqttConfig

# By the key under [mqtt]: the option, its value's name, and its help.
_OPTIONS = {
    "url": ("--mqtt", "URL", "The broker. This and its login may also be set as BMS_MQTT__*."),
    "base_topic": ("--base-topic", "TOPIC", "The gateways' base topic. Default: bms."),
    "username": ("--username", "NAME", "The login on the broker."),
    "password": ("--password", "TEXT", "Its password. Other users of this machine can see it."),
    "password_file": ("--password-file", "FILE", "A file that holds the password."),
    "ca_file": ("--ca-file", "FILE", "The CA of the broker's certificate."),
    "cert_file": ("--cert-file", "FILE", "A client certificate."),
    "key_file": ("--key-file", "FILE", "The client certificate's key."),
}
_PASSWORD_KEYS = {"password", "password_file"}


@dataclass(frozen=True)
class BrokerOptions:
    """The options that were given, by their keys under `[mqtt]`."""

    keys: dict[str, str] = field(repr=False)

    def resolve(self) -> "MqttConfig":
        """These options over the `BMS_MQTT__*` variables. Raises `UsageError`."""
        from pydantic import ValidationError

        from gateway.config.complaints import error_message
        from gateway.config.credentials import load_credentials
        from gateway.config.loading import from_environment
        from gateway.config.schema import Config

        variables = from_environment().get("mqtt", {})
        replaced = self._replaced_keys()
        keys = {key: value for key, value in variables.items() if key not in replaced} | self.keys
        if "url" not in keys:
            raise UsageError("name the broker with --mqtt URL, or set BMS_MQTT__URL.")
        try:
            broker = Config.model_validate({"mqtt": keys}).mqtt
            load_credentials(broker)
        except ValidationError as error:
            raise UsageError(in_option_names(error_message(error))) from None
        except UsageError as error:
            raise UsageError(in_option_names(str(error))) from None
        return broker

    def _replaced_keys(self) -> set[str]:
        """The variables for which the options give the same thing in another form."""
        login = self.keys.get("url", "").rpartition("@")[0].split("://")[-1]
        replaced = {"username"} if login else set()
        if ":" in login or self.keys.keys() & _PASSWORD_KEYS:
            replaced |= _PASSWORD_KEYS
        return replaced


def in_option_names(message: str) -> str:
    """The message with `--ca-file` in the place of `mqtt.ca_file`, and so on."""
    key = rf"(?<![\w/.])mqtt\.({'|'.join(_OPTIONS)})\b"
    return re.sub(key, lambda found: _OPTIONS[found[1]][0], message)


def takes_broker(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the command's first parameter, a `BrokerOptions`, with the options that make one."""

    @wraps(command)
    def with_broker(**arguments: Any) -> None:
        given = {key: arguments.pop(f"broker_{key}") for key in _OPTIONS}
        keys = {key: value for key, value in given.items() if value is not None}
        command(BrokerOptions(keys), **arguments)

    options = {
        f"broker_{key}": Annotated[str | None, typer.Option(name, metavar=value, help=words)]
        for key, (name, value, words) in _OPTIONS.items()
    }
    replace_first_parameter(with_broker, command, options)
    return with_broker
