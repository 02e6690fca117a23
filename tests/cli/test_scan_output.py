"""What `scan` prints beside a configuration that exists."""

import json
import sys
import tomllib

import pytest

from gateway.cli import scan as command
from gateway.config import load_config
from gateway.control.scan.findings import Findings
from gateway.errors import UsageError

pytestmark = pytest.mark.virtual_clock

JK = {"protocol": "jk", "serial": "/x/a", "baudrate": 115200}
SECOND_JK = JK | {"serial": "/x/b"}
RACK = [
    {"protocol": "seplos-rs485", "serial": "/x/c", "baudrate": 9600, "address": a} for a in (0, 1)
]


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "gateway.toml"


@pytest.fixture
def scan(monkeypatch):
    def scan(found, *, append_to=None, **options):
        monkeypatch.setattr(command, "_scan", lambda *_, **__: [Findings("x", devices=found)])
        if not append_to:
            return command.scan(serial=["/x"], **options)
        with append_to.open("a") as stdout, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stdout)
            return command.scan(serial=["/x"], **options)

    return scan


def ids(file):
    return list(load_config(file).devices)


@pytest.mark.parametrize("name", ["gateway.toml", "shed.toml", "shed.conf"])
def test_scanning_again_appends_only_what_is_new(file, scan, capsys, name):
    file = file.with_name(name)
    scan([JK, RACK[0]], append_to=file)
    once = file.read_text()
    scan([JK, RACK[0]], append_to=file)
    assert file.read_text() == once
    assert "/x/a: already configured, as devices.jk" in capsys.readouterr().err
    scan([JK, SECOND_JK, *RACK], append_to=file)
    scan([SECOND_JK | {"serial": "/x/d"}], append_to=file)
    assert ids(file) == ["jk", "seplos", "jk-2", "seplos-2", "jk-3"]


def test_a_file_with_no_line_end_and_a_bank_of_the_same_name(file, scan):
    file.write_text('[devices.a]\nprotocol = "bwbm"\nserial = "/y"\n[banks.jk]\nmembers = ["a"]')
    scan([JK], append_to=file)
    assert ids(file) == ["a", "jk-2"]


def test_a_device_is_known_under_any_id_spelling_and_default(file, scan, capsys):
    (link := file.with_name("by-id")).symlink_to("/x/c")
    file.write_text(
        f'[devices.house]\nprotocol = "Seplos"\nserial = "{link}"\nbaudrate = 9600\n'
        '[devices.van]\nprotocol = "seplos"\nble = "aa-bb-cc-00-00-01"\n'
    )
    scan([*RACK, {"protocol": "seplos-ble", "ble": "AA:BB:CC:00:00:01"}])
    assert tomllib.loads(capsys.readouterr().out) == {"devices": {"seplos": RACK[1]}}


def test_a_device_that_would_clash_is_named_and_left_out(file, scan, capsys):
    file.write_text('[devices.house]\nprotocol = "bwbm"\nserial = "/x/a"\n')
    scan([JK], append_to=file)
    assert ids(file) == ["house"]
    assert "a jk pack is left out, since devices.house and" in capsys.readouterr().err


def test_devices_in_the_environment_count(file, scan, capsys, monkeypatch):
    monkeypatch.setenv("BMS_DEVICES__JK__PROTOCOL", "jk")
    monkeypatch.setenv("BMS_DEVICES__JK__SERIAL", "/x/a")
    scan([JK, SECOND_JK])
    assert tomllib.loads(capsys.readouterr().out) == {"devices": {"jk-2": SECOND_JK}}


def test_json_and_a_new_file_get_every_device(file, scan, capsys):
    scan([JK], append_to=file)
    scan([JK], as_json=True)
    assert json.loads(capsys.readouterr().out) == [JK]
    scan([JK], append_to=file.with_name("new.toml"))
    assert ids(file.with_name("new.toml")) == ["jk"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"[mqtt", "not valid TOML"),
        ("[mqtt]\n".encode("utf-16"), "save the file as plain UTF-8"),
        (b'devices = { a = { protocol = "jk", serial = "/y" } }', "line of its own"),
    ],
)
def test_a_file_that_appending_would_break_is_left_alone(file, scan, content, words):
    file.write_bytes(content)
    with pytest.raises(UsageError, match=words):
        scan([JK], append_to=file)
    assert file.read_bytes() == content


def test_a_broken_configuration_does_not_stop_a_scan_to_the_terminal(file, scan, capsys):
    file.write_text("[mqtt")
    scan([JK])
    output = capsys.readouterr()
    assert (output.out[:13], "not valid TOML" in output.err) == ("\n[devices.jk]", True)
