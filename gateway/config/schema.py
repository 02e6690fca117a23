"""Every key of the configuration, with its default."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    SecretStr,
    create_model,
    model_validator,
)

from gateway.config.broker_url import BrokerUrl, parse_broker_url
from gateway.config.types import (
    Amount,
    BluetoothAddress,
    FilePath,
    Flag,
    HostAndPort,
    Id,
    IpAddress,
    Line,
    Topic,
    Whole,
    listed,
    one_of,
)
from gateway.model import Access, Chemistry
from gateway.protocols import PROTOCOLS, own_keys
from gateway.protocols.base.own_keys import OwnKey

_A_DAY = 86400
# Spaces in a password are part of it.
_Password = Annotated[SecretStr, PlainValidator(lambda raw: SecretStr(str(raw)))]
_Classes = Annotated[
    list[Annotated[Access, BeforeValidator(one_of(Access))]], BeforeValidator(listed)
]


class Table(BaseModel):
    """A table of the configuration. Unknown keys are errors, and no error quotes its input."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        str_strip_whitespace=True,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )


def _default_state_dir() -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111 - Path raises for a user with no home
    return Path(home, "bms-gateway")


class GatewayConfig(Table):
    id: Id = "home"
    state_dir: FilePath = Field(default_factory=_default_state_dir)
    save_interval: Amount = Field(60, ge=0.1, le=_A_DAY)

    @property
    def state_file(self) -> Path:
        return self.state_dir / f"{self.id}.sqlite3"

    @property
    def uplink_file(self) -> Path:
        """Holds the uplink's outage buffer."""
        return self.state_dir / f"{self.id}.uplink.sqlite3"


class BrokerConfig(Table):
    """The keys that both brokers have."""

    table: ClassVar[str]
    """The table's name, for messages."""

    url: Annotated[BrokerUrl, PlainValidator(parse_broker_url)] = BrokerUrl()
    base_topic: Topic = "bms"
    username: str | None = None
    password: _Password | None = None
    password_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    heartbeat: Amount = Field(4, ge=0.5, le=600)
    interval: Amount = Field(0, ge=0, le=_A_DAY)


class MqttConfig(BrokerConfig):
    table = "mqtt"


class UplinkConfig(BrokerConfig):
    table = "uplink"

    heartbeat: Amount = Field(60, ge=0.5, le=600)
    interval: Amount = Field(60, ge=0, le=_A_DAY)
    allow: _Classes = Field([])
    homeassistant: Flag = False

    @model_validator(mode="before")
    @classmethod
    def _without_blank_url(cls, keys: Any) -> Any:
        """A form or an environment file has no way to leave the key out."""
        if isinstance(keys, dict) and isinstance(url := keys.get("url"), str) and not url.strip():
            return {key: value for key, value in keys.items() if key != "url"}
        return keys

    @property
    def is_on(self) -> bool:
        return "url" in self.model_fields_set


class HomeAssistantConfig(Table):
    enabled: Flag = True
    prefix: Topic = "homeassistant"
    interval: Amount = Field(5, ge=0, le=_A_DAY)
    detail_interval: Amount = Field(60, ge=0, le=_A_DAY)


class BufferConfig(Table):
    interval: Amount = Field(10, ge=0, le=_A_DAY)
    max_mb: Amount = Field(100, gt=0)


class WebConfig(Table):
    listen: HostAndPort | None = None
    password: _Password | None = None
    password_file: FilePath | None = None
    allow: _Classes = Field([])
    ingress_peer: IpAddress | None = None
    extra_ports: Annotated[list[Line], BeforeValidator(listed)] = Field([])

    @property
    def can_manage(self) -> bool:
        """Whether the page is served, and may change things."""
        return bool(self.listen and (self.password or self.password_file or self.ingress_peer))


def _secret(raw: object) -> SecretStr:
    if isinstance(raw, bool) or not isinstance(raw, str | int):
        raise ValueError("must be text in quotes")
    return SecretStr(str(raw))


def _field(key: OwnKey) -> Any:
    if key.is_secret:
        return Annotated[SecretStr, PlainValidator(_secret)] | None, None
    if key.numbers is None:
        return Line | None, key.default
    return Whole, Field(key.default, ge=key.numbers.start, lt=key.numbers.stop)


if TYPE_CHECKING:
    _FamilyKeys = Table
else:
    _FamilyKeys = create_model(
        "FamilyKeys", __base__=Table, **{key.name: _field(key) for key in own_keys()}
    )


class DeviceConfig(_FamilyKeys):
    protocol: Annotated[str, BeforeValidator(one_of(PROTOCOLS))]
    ble: BluetoothAddress | None = None
    serial: Line | None = None
    tcp: HostAndPort | None = None
    can: Line | None = None
    name: str | None = None
    chemistry: Annotated[Chemistry, BeforeValidator(one_of(Chemistry))] | None = None
    powers_gateway: Flag = False
    interval: Amount = Field(1, ge=0.01, le=_A_DAY)
    stale_after: Amount | None = Field(None, gt=0)
    allow: _Classes = Field([])
    address: Whole | None = None
    listen_only: Flag | None = None
    baudrate: Whole | None = Field(None, ge=300, le=4_000_000)
    adapter: Line | None = None
    keep_connected: Flag = True
    can_interface: Line = "socketcan"
    bitrate: Whole = Field(250000, ge=10_000, le=1_000_000)


class BankConfig(Table):
    members: Annotated[list[str], BeforeValidator(listed)]
    name: str | None = None


class Config(Table):
    gateway: GatewayConfig = Field(default_factory=GatewayConfig)
    mqtt: MqttConfig = MqttConfig()
    uplink: UplinkConfig = UplinkConfig()
    homeassistant: HomeAssistantConfig = HomeAssistantConfig()
    buffer: BufferConfig = BufferConfig()
    web: WebConfig = WebConfig()
    devices: dict[Id, DeviceConfig] = {}
    banks: dict[Id, BankConfig] = {}
