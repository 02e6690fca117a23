"""Finds the configuration that the output of `scan` is meant for."""

import os
import stat
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from gateway.config.loading import USUAL_FILES, from_environment
from gateway.config.text_file import MAX_TOML_BYTES, encoding_of, read_text, read_toml
from gateway.errors import UsageError, printable

_SAMPLE_TABLE = "\n[devices.'a new one']\n"


def existing_tables(config_file: Path | None) -> dict[str, Any]:
    """The tables of the file that was named, or that stdout goes to, or else of the usual one."""
    if output := _toml_file_on_stdout():
        _require_appendable(output)
    tables: dict[str, Any] = {}
    if path := config_file or output:
        tables = read_toml(path)
    elif path := next(filter(os.path.exists, USUAL_FILES), None):
        try:
            tables = read_toml(path)
        except UsageError as error:
            print(printable(f"{error} Its devices may be printed again."), file=sys.stderr)
    devices = tables.setdefault("devices", {})
    if isinstance(devices, dict):
        for device_id, keys in from_environment().get("devices", {}).items():
            known_id = next((i for i in devices if i.replace("-", "_") == device_id), device_id)
            with suppress(TypeError):  # either may be no table
                devices[known_id] = devices.get(known_id, {}) | keys
    return tables


def _toml_file_on_stdout() -> Path | None:
    with suppress(OSError):
        descriptor = sys.stdout.fileno()
        path = Path(f"/proc/self/fd/{descriptor}").readlink()
        is_file = stat.S_ISREG(os.fstat(descriptor).st_mode) and path.exists()
        if is_file and (path.suffix == ".toml" or _is_configuration(path)):
            return path
    return None


def _is_configuration(path: Path) -> bool:
    try:
        return bool(read_toml(path))
    except UsageError:
        return False


def _require_appendable(path: Path) -> None:
    """Refuse before scanning if one more table at the end would break the file."""
    read_toml(path)
    raw = path.read_bytes()
    if encoding_of(raw) != "utf-8" or raw.endswith((b"\x1a", b"\0")):
        raise UsageError(f"nothing can be appended to {path}; save the file as plain UTF-8.")
    try:
        tomllib.loads(read_text(path, MAX_TOML_BYTES) + _SAMPLE_TABLE)
    except ValueError:
        raise UsageError(
            f"nothing can be appended to {path}; give each device a [devices.NAME] line of its own."
        ) from None
