"""From a file and the environment to a `Config`, or to one sentence that says what is wrong."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import SecretStr, ValidationError, create_model
from pydantic_settings import BaseSettings, EnvSettingsSource

from gateway.config import devices_file
from gateway.config.additions import combine
from gateway.config.complaints import TABLES, error_message
from gateway.config.layout import group_by_link
from gateway.config.schema import Config, Table
from gateway.config.text_file import read_toml
from gateway.errors import UsageError, suggestion
from gateway.log import log

USUAL_FILES = (Path("gateway.toml"), Path("/etc/bms-gateway/gateway.toml"))
_VARIABLES = "the BMS_ variables"


def load_config(path: Path | None, options: Mapping[str, Any] | None = None) -> Config:
    """The configuration as the daemon would run it, with what was added on the page.

    `options` from the command line override the environment, which overrides the file.
    """
    with _tables_from(path) as tables:
        config = parse_config(tables)
        try:
            additions = devices_file.read(devices_file.path_for(config))
        except UsageError as error:
            log.error(str(error))
            additions = devices_file.AddedEntries()
        config, problems = combine(config, additions)
        for (kind, entry_id), problem in problems.items():
            log.error(f"{kind}.{entry_id}, added on the page, is left out: {problem}")
        require_devices(config)
        if not options:
            return config
        entries = {kind: getattr(config, kind) for kind in devices_file.KINDS}
        given = {kind: {i: _given(e) for i, e in each.items()} for kind, each in entries.items()}
        return parse_config(_merged(tables | given, options))


def load_own_config(
    path: Path | None, options: Mapping[str, Any] | None = None, overrides_name: str = _VARIABLES
) -> Config:
    """As `load_config`, but without what was added on the page, which the daemon keeps apart.

    `overrides_name` is what an error calls the keys that are not in the file.
    """
    with _tables_from(path, overrides_name) as tables:
        config = parse_config(_merged(tables, options or {}))
        if not os.path.exists(devices_file.path_for(config)):  # noqa: PTH110 - Path may raise
            require_devices(config)
        return config


def require_devices(config: Config) -> None:
    if not (config.devices or config.web.can_manage):
        raise UsageError("no battery is configured; add a [devices.NAME] table, as scan prints it.")


@contextmanager
def _tables_from(path: Path | None, overrides_name: str = _VARIABLES) -> Iterator[dict[str, Any]]:
    """The file's tables under the environment's. An error in the block gets their names."""
    path = path or next((usual for usual in USUAL_FILES if usual.exists()), None)
    overrides = from_environment()
    if not (path or overrides.keys() & {"devices", "web"}):
        raise UsageError(
            f"there is no ./{USUAL_FILES[0]} or {USUAL_FILES[1]}; name a file with -c, "
            "or run bms-gateway scan to write one."
        )
    tables = _merged(with_paths_from(path.parent, read_toml(path)) if path else {}, overrides)
    try:
        yield tables
    except UsageError as error:
        sources = [str(path)] if path else []
        if overrides:
            sources.append(overrides_name)
        raise UsageError(f"{' with '.join(sources)}: {error}") from None


def parse_config(tables: Mapping[str, Any]) -> Config:
    try:
        config = Config.model_validate(tables)
    except ValidationError as error:
        raise UsageError(error_message(error)) from None
    group_by_link(config)
    _refuse_one_broker_twice(config)
    return config


def _refuse_one_broker_twice(config: Config) -> None:
    mqtt, uplink = config.mqtt, config.uplink
    if uplink.is_on and (str(uplink.url), uplink.base_topic) == (str(mqtt.url), mqtt.base_topic):
        raise UsageError(
            "uplink.url names the same broker as mqtt.url, where the two connections would keep "
            "ending each other; name another broker, or remove uplink.url."
        )


def from_environment() -> dict[str, Any]:
    """The variables as nested tables of text. They are checked together with the file."""
    _refuse_misspelt_variables()
    tables: dict[str, Any] = dict.fromkeys(Config.model_fields, (dict[str, Any], {}))
    settings = create_model("Tables", __base__=_Undecoded, **tables)
    found = EnvSettingsSource(settings, env_prefix="BMS_", env_nested_delimiter="__")()
    return {name: table for name, table in found.items() if isinstance(table, dict)}


def _refuse_misspelt_variables() -> None:
    """Refuse variables that are plainly ours but misspelt. Other programs may use `BMS_` too."""
    for variable in os.environ:
        if not (found := re.fullmatch(r"bms_([a-z]+)(__?)(\w+)", variable.lower())):
            continue
        table, separator, key = found.groups()
        if separator == "__" and table not in TABLES:
            nearest = suggestion(table, TABLES)
            raise UsageError(f"{variable} names no table of the configuration{nearest}")
        if separator == "_" and table in TABLES and key in TABLES[table].model_fields:
            raise UsageError(f"{variable} needs two underscores: {f'BMS_{table}__{key}'.upper()}.")


def with_paths_from(folder: Path, tables: dict[str, Any]) -> dict[str, Any]:
    """The tables, with each relative path taken from this folder."""
    for name, model in TABLES.items():
        if not isinstance(table := tables.get(name), dict):
            continue
        for key in _path_keys(model):
            if isinstance(raw := table.get(key), str) and re.match(r"\s*[^\s/~]", raw):
                table[key] = folder / raw.strip()
    return tables


def _given(table: Table) -> dict[str, Any]:
    """The keys that a table was given, in a form that can be checked again."""
    values = {key: getattr(table, key) for key in table.model_fields_set}
    return {k: v.get_secret_value() if isinstance(v, SecretStr) else v for k, v in values.items()}


def _path_keys(model: type[Table]) -> list[str]:
    return [key for key, kind in get_type_hints(model).items() if kind in (Path, Path | None)]


class _Undecoded(BaseSettings, enable_decoding=False):
    """Settings whose variables stay text, since a password may happen to be valid JSON."""


def _merged(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(tables)
    for name, value in overrides.items():
        # A variable's name cannot hold the - of an id.
        key = (
            name
            if name in merged
            else next((k for k in merged if k.replace("-", "_") == name), name)
        )
        is_table = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if is_table else value
    return merged
