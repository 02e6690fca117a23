"""The names of serial ports, in a copy of what udev and the kernel show."""

import pytest

from gateway.cli.check import check
from gateway.control.scan import ports
from gateway.control.scan.ports import can_interfaces, stable_path

pytestmark = pytest.mark.virtual_clock

CH340, FTDI = ("1a86", "7523", None), ("0403", "6001", "A50285BI")


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "SERIAL_NAMES", tmp_path / "serial")
    monkeypatch.setattr(ports, "TTYS", tmp_path / "tty")

    def plug_in(number, identity, *, in_sys=True):
        """Gives the port and its names in by-id and by-path."""
        port = tmp_path / f"ttyUSB{number}"
        by_id = tmp_path / f"serial/by-id/usb-{'_'.join(filter(None, identity))}-if00-port0"
        by_path = tmp_path / f"serial/by-path/platform-xhci-usb-0:1.{number}:1.0-port0"
        for link in by_id, by_path, by_path.with_name(by_path.name.replace("usb", "usbv2")):
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(port)
        if in_sys:
            (device := tmp_path / f"usb/1-1.{number}/1.0/{port.name}").mkdir(parents=True)
            (tmp_path / "tty" / port.name).mkdir(parents=True)
            (tmp_path / "tty" / port.name / "device").symlink_to(device)
            for name, value in zip(("idVendor", "idProduct", "serial"), identity, strict=True):
                if value:
                    (device.parents[1] / name).write_text(value)
        return str(port), str(by_id), str(by_path)

    return plug_in


def test_a_port_is_named_by_id(plug_in):
    port, by_id, by_path = plug_in(0, CH340)
    plug_in(1, FTDI)
    names = [port, by_id, by_path, "/dev/ttyAMA0"]
    assert list(map(stable_path, names)) == [by_id, by_id, by_path, "/dev/ttyAMA0"]


@pytest.mark.parametrize("in_sys", [True, False])
def test_adapters_that_share_a_name_are_named_by_their_socket(plug_in, in_sys):
    first, second = (plug_in(number, CH340, in_sys=in_sys) for number in (0, 1))
    assert [stable_path(name) for name in (first[0], *second)] == [first[2], *[second[2]] * 3]


def test_an_adapter_with_a_serial_number_keeps_its_name_beside_two_alike(plug_in):
    plug_in(0, CH340), plug_in(1, CH340)
    port, by_id, _ = plug_in(2, FTDI)
    assert stable_path(port) == by_id


def warnings(tmp_path, capsys, keys):
    (path := tmp_path / "gateway.toml").write_text(f"[devices.a]\n{keys}")
    check(path)
    return [line.strip() for line in capsys.readouterr().out.splitlines() if "Warning" in line]


def test_check_warns_of_names_that_can_change_and_gives_a_lasting_one(plug_in, tmp_path, capsys):
    def on(path):
        return warnings(tmp_path, capsys, f'protocol = "jk"\nserial = "{path}"')

    port, by_id, _ = plug_in(0, CH340)
    assert on(port) == [f"Warning: {port} may be another adapter after a reboot; use {by_id}."]
    assert on(by_id) == on("/dev/ttyAMA0") == []
    *_, by_path = plug_in(1, CH340)
    assert on(by_id) == [f"Warning: two adapters share the name {by_id}; use {by_path}."]
    assert on(by_path) == []


def test_check_warns_of_a_can_stick_that_is_not_plugged_in(plug_in, tmp_path, capsys):
    keys = 'protocol = "topbms"\ncan = "/dev/ttyACM7@115200"\ncan_interface = "slcan"'
    [warning] = warnings(tmp_path, capsys, keys)
    assert "/dev/ttyACM7 may be another adapter after a reboot; use its name in" in warning


def test_check_says_what_socketcan_needs_to_listen_only(tmp_path, capsys):
    [warning] = warnings(tmp_path, capsys, 'protocol = "topbms"\ncan = "can1"\nlisten_only = true')
    assert "LISTEN_ONLY=on does for bms-can@can1" in warning


def test_can_interfaces_are_found_by_their_type(tmp_path):
    for name, kind in ("eth0", "1\n"), ("can0", "280\n"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "type").write_text(kind)
    assert can_interfaces(tmp_path) == ["can0"]
