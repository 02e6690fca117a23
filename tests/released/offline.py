"""Surveys the parts of the interface that need no running daemon."""

import contextlib
import enum
import importlib
import inspect
import io
import json
import re
import runpy
from unittest import mock

from gateway.config import parse_config
from gateway.model import DeviceInfo, Reading

PYTHON_NAMES = {
    "gateway.errors": ["UsageError"],
    "gateway.model": ["Access", "Alarm", "Chemistry", "DeviceInfo", "Reading", "Setting", "Value"],
    "gateway.protocols": ["Message", "decode"],
}
# The rest of a `Setting` is internal.
_PUBLIC_OF_A_SETTING = {"name", "access"}
_DEVICE_KEYS_WITH_DEFAULTS = "allow", "bitrate", "can_interface", "interval", "powers_gateway"


def command_line():
    commands = re.findall(r"(?m)^  (\w+)", _help().partition("Commands:")[2])
    pairs = {("command bms-gateway", name) for name in [*commands, *_options(_help())]}
    for command in commands:
        text = _help(command)
        names = [*_options(text), *_arguments(text)]
        if command == "settings":
            names += _actions(text)
        pairs |= {(f"command {command}", name) for name in names}
    return pairs


def _help(*command):
    with (
        mock.patch("sys.argv", ["bms-gateway", *command, "--help"]),
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.suppress(SystemExit),
    ):
        runpy.run_module("gateway", run_name="__main__")
    return output.getvalue()


def _options(text):
    """Each option, with its short form, its choices and its variable as `--option=...`."""
    section = text.partition("Options:")[2].partition("Commands:")[0]
    for entry in re.split(r"(?m)^  (?=-)", section)[1:]:
        usage = re.split(r"  |\n", entry)[0]
        forms = re.findall(r"(?<![\w-])--?[a-z][\w-]*", usage)
        yield from forms
        if len(forms) > 1:
            yield ",".join(forms)
        for choices in re.findall(r"<(\w+(?:\|\w+)+)>", usage):
            yield from (f"{forms[-1]}={choice}" for choice in choices.split("|"))
        for variable in re.findall(r"env\s+var:\s+(\w+)", entry):
            yield f"{forms[-1]}=${variable}"


def _arguments(text):
    """Arguments go by position, so their names are free to change."""
    section = text.partition("Arguments:")[2].partition("Options:")[0]
    for position, _ in enumerate(re.findall(r"(?m)^  \S", section), 1):
        yield f"argument-{position}"


def _actions(text):
    """Such as `set` and `set:2`, for each number of arguments that it takes."""
    usage = " ".join(text.partition("Arguments:")[2].partition("Options:")[0].split())
    for action, arguments in re.findall(r"(?:> |\| )([a-z-]+)((?: \[?[A-Z]+\]?)*)", usage):
        most = len(arguments.split())
        for count in range(most - arguments.count("["), most + 1):
            yield f"{action}:{count}"


def configuration_defaults():
    device = {"protocol": "topbms", "can": "can0"}
    config = parse_config({"devices": {"pack": device}})
    tables = {
        name: dict(getattr(config, name))
        for name in ("gateway", "mqtt", "homeassistant", "buffer", "web")
    }
    tables["gateway"]["state_dir"] = config.gateway.state_dir.name
    tables["devices"] = {
        key: getattr(config.devices["pack"], key) for key in _DEVICE_KEYS_WITH_DEFAULTS
    }
    return {
        (f"defaults of {name}", f"{key}={json.dumps(value, default=str).removesuffix('.0')}")
        for name, table in tables.items()
        for key, value in table.items()
    }


def python_api():
    pairs = set()
    for module, names in PYTHON_NAMES.items():
        for name in names:
            if member := getattr(importlib.import_module(module), name, None):
                pairs.add((f"python {module}", name))
                pairs |= {(f"python {module}.{name}", part) for part in _parts(name, member)}
    for each in Reading(), DeviceInfo():
        group = f"python gateway.model.{type(each).__name__}.as_payload"
        pairs |= {(group, key) for key in each.as_payload()}
    return pairs


def _parts(name, member):
    if inspect.isfunction(member):
        parameters = inspect.signature(member).parameters
        return [f"{position}:{each}" for position, each in enumerate(parameters, 1)]
    if isinstance(member, enum.EnumType):
        return [f"{each.name}={each.value}" for each in member]
    if name not in {"Message", "Reading", "DeviceInfo", "Setting"}:
        return []
    attributes = {*dir(member), *inspect.signature(member).parameters}
    if name == "Setting":
        return attributes & _PUBLIC_OF_A_SETTING
    if name == "Reading":
        return attributes & {"as_payload", *Reading().as_payload()}
    return [each for each in attributes if not each.startswith("_")]
