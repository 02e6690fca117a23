"""The released command line, configuration and Python API are still there. Additions are free."""

import importlib.util
import tomllib
from pathlib import Path

import pytest

from gateway.config import parse_config
from gateway.errors import UsageError
from gateway.protocols import decode
from tests.released import offline
from tests.released.interface import released

pytestmark = pytest.mark.virtual_clock


def test_commands_and_options():
    assert sorted(released("command") - offline.command_line()) == []


def test_python_api():
    assert sorted(released("python") - offline.python_api()) == []


@pytest.mark.parametrize(
    "protocol", ["seplos", "seplos-ble", "seplos-rs485", "jk", "bwbm", "topbms"]
)
def test_decode_takes_the_protocol(protocol):
    assert decode(protocol, []) == []


def test_configuration_defaults():
    assert sorted(released("defaults") - offline.configuration_defaults()) == []


def test_every_configuration_key_is_accepted():
    tables = tomllib.loads(Path(__file__).with_name("every_key.toml").read_text())
    assert list(parse_config(tables).devices) == list(tables["devices"])


def test_an_aiobmsble_model_is_accepted():
    device = {"protocol": "aiobmsble", "ble": "AA:BB:CC:DD:EE:FF", "model": "jbd"}
    if importlib.util.find_spec("aiobmsble"):
        assert list(parse_config({"devices": {"pack": device}}).devices) == ["pack"]
    else:
        with pytest.raises(UsageError, match=r"Python 3\.12|not installed"):
            parse_config({"devices": {"pack": device}})


@pytest.mark.parametrize(
    ("device", "default", "other"),
    [
        ({"protocol": "bwbm", "serial": "/dev/a"}, {"address": 16}, {"address": 17}),
        ({"protocol": "seplos-rs485", "serial": "/dev/a"}, {"address": 0}, {"address": 1}),
        (
            {"protocol": "topbms", "can": "can0"},
            {"can_data_id": 0xF5, "can_command_id": 2},
            {"can_data_id": 1, "can_command_id": 2},
        ),
        (
            {"protocol": "topbms", "can": "can0"},
            {"can_data_id": 1, "can_command_id": 0xF4},
            {"can_data_id": 1, "can_command_id": 2},
        ),
    ],
)
def test_a_familys_default_address(device, default, other):
    """A second pack on the link clashes with the first only at the default."""
    parse_config({"devices": {"first": device, "second": device | other}})
    with pytest.raises(UsageError, match="share"):
        parse_config({"devices": {"first": device, "second": device | default}})


@pytest.mark.parametrize(
    ("protocol", "baudrate"),
    [("bwbm", 9600), ("seplos-ble", 9600), ("seplos-rs485", 19200), ("seplos", 19200)],
)
def test_a_familys_default_baudrate(protocol, baudrate):
    """A second pack on the wire is accepted only at the default."""
    first = {"protocol": protocol, "serial": "/dev/a"}
    second = first | {"address": 1}
    parse_config({"devices": {"first": first, "second": second | {"baudrate": baudrate}}})
    with pytest.raises(UsageError, match="baud"):
        parse_config({"devices": {"first": first, "second": second | {"baudrate": 4800}}})
