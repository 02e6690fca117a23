"""The configuration of the Home Assistant app: its options, over an optional `gateway.toml`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.config.loading import load_own_config, with_paths_from
from gateway.config.schema import Config
from gateway.config.text_file import MAX_TOML_BYTES, read_text
from gateway.errors import UsageError

_EMPTY: tuple[object, ...] = (None, "", [])


@dataclass(frozen=True)
class AppOptions:
    """What the app's Configuration tab, and the file in its folder, amount to."""

    config: Config
    log_level: str | None

    @property
    def has_own_broker(self) -> bool:
        return "url" in self.config.mqtt.model_fields_set


def load_app_options(path: Path, folder: Path) -> AppOptions:
    """`path` is the Supervisor's `options.json`, and `folder` the one that the owner can reach."""
    options = _given(_read(path))
    tables = {
        # Any other folder is deleted each time the app stops.
        "gateway": {"state_dir": str(path.parent)},
        "web": {"allow": options["allow"]} if "allow" in options else {},
        "mqtt": options.get("mqtt", {}),
        "uplink": options.get("uplink", {}),
    }
    file = folder / "gateway.toml"
    config = load_own_config(
        file if file.exists() else None, with_paths_from(folder, tables), "the app's options"
    )
    return AppOptions(config, options.get("log_level"))


def _read(path: Path) -> dict[str, Any]:
    try:
        options = json.loads(read_text(path, MAX_TOML_BYTES))
    except (ValueError, RecursionError):
        options = None
    if not isinstance(options, dict):
        raise UsageError(f"{path} is damaged; save the app's options again.")
    return options


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """The form keeps a field that was emptied, which means the same as one never filled in."""
    return {
        key: _given(value) if isinstance(value, dict) else value
        for key, value in options.items()
        if value not in _EMPTY
    }
