"""The systemd units, and the daemon's side of what they promise."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pytest

from tests.deployment.files import shipped
from tests.support.ports import free_port
from tests.support.process import run
from tests.support.waiting import until

UNIT = "systemd/bms-gateway.service"


class Manager:
    """systemd's end of the notify socket."""

    def __init__(self, listener, address):
        self.env = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "300000"}
        self._listener = listener
        self._heard = []

    def heard(self):
        with suppress(BlockingIOError):
            while True:
                self._heard.append(self._listener.recv(4096).decode())
        return self._heard

    async def is_fed(self):
        before = self.heard().count("WATCHDOG=1")
        await until(lambda: self.heard().count("WATCHDOG=1") >= before + 3)


@pytest.fixture
def manager(request, tmp_path):
    is_abstract = getattr(request, "param", "") == "abstract"
    address = f"@notify-{os.getpid()}" if is_abstract else str(tmp_path / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as listener:
        listener.bind(re.sub("^@", "\0", address))
        yield Manager(listener, address)


def test_systemd_has_no_complaint_about_the_units(tmp_path):
    venv = Path(sys.executable).parents[1]
    (gateway := tmp_path / "bms-gateway.service").write_text(
        shipped(UNIT, {"=/opt/bms-gateway/": f"={venv}/"})
    )
    (can := tmp_path / "bms-can@can0.service").write_text(shipped("systemd/bms-can@.service"))
    verify = subprocess.run(
        ["systemd-analyze", "verify", gateway, can], capture_output=True, text=True, check=False
    )
    assert (verify.returncode, verify.stdout + verify.stderr) == (0, "")


@pytest.mark.parametrize("manager", ["path", "abstract"], indirect=True)
async def test_it_says_when_it_is_ready_alive_and_stopping(rig, manager):
    await rig.add("shed", "jk")
    await rig.start(env=manager.env)
    await manager.is_fed()
    assert await rig.gateway.stop() == 0

    heard = manager.heard()
    assert heard[0] == "READY=1"
    assert [state for state in heard if state != "WATCHDOG=1"] == ["READY=1", "STOPPING=1"]


async def test_a_missing_broker_and_pack_hold_up_neither_readiness_nor_the_watchdog(rig, manager):
    rig.config["mqtt"]["url"] = f"mqtt://127.0.0.1:{free_port()}"
    rig.config["devices"]["shed"] = {"protocol": "jk", "serial": str(rig.folder / "unplugged")}
    gateway = rig.spawn("run", "-c", rig.write_config(), env=manager.env)
    await gateway.logs("does not exist")
    await manager.is_fed()
    assert "READY=1" in manager.heard()


async def test_a_gateway_that_cannot_have_its_device_is_never_ready(rig, manager):
    await rig.add("shed", "jk")
    await rig.start()
    second = await run("run", "-c", rig.write_config(), env=manager.env)
    assert (second.status, manager.heard()) == (1, [])


async def test_a_bad_configuration_ends_with_the_status_that_stops_restarts(rig, manager):
    await rig.start_broker()
    await rig.add("shed", "jk", interval="soon")
    outcome = await run("run", "-c", rig.write_config(), env=manager.env)
    assert f"\nRestartPreventExitStatus={outcome.status}\n" in shipped(UNIT)
    assert manager.heard() == []


async def test_the_watchdogs_signal_logs_where_the_program_was(rig):
    await rig.add("shed", "jk")
    await rig.start(env=dict(re.findall(r"(?m)^Environment=(\w+)=(.*)", shipped(UNIT))))
    subprocess.run(["prlimit", f"--pid={rig.gateway.pid}", "--core=0"], check=True)
    assert await rig.gateway.stop(signal.SIGABRT) == -signal.SIGABRT
    assert "most recent call first" in rig.gateway.log


async def test_state_goes_where_systemd_says(rig):
    del rig.config["gateway"]["state_dir"]
    await rig.add("shed", "jk")
    await rig.start(env={"STATE_DIRECTORY": str(rig.folder / "lib")})
    await rig.gateway.stop()
    assert (rig.folder / "lib/home.sqlite3").exists()


async def logged_with_a_fault(rig, *arguments, **env):
    """The lines of a run whose stderr passes for the journal."""
    await rig.start_broker()
    rig.config["devices"]["shed"] = {"protocol": "jk", "serial": str(rig.folder / "unplugged")}
    as_journal = 'export JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2); exec "$@"'
    command = ["sh", "-c", as_journal, "sh", sys.executable, "-m", "gateway"]
    gateway = rig.spawn("run", "-c", rig.write_config(), *arguments, env=env, command=command)
    await gateway.logs("does not exist")
    await gateway.stop()
    return gateway.log.splitlines()


async def test_lines_for_the_journal_have_a_priority_and_no_time(rig):
    lines = await logged_with_a_fault(rig)
    assert lines[0].startswith("<6>bms-gateway ")
    assert [line[:3] for line in lines if "does not exist" in line] == ["<4>"]
    assert [line for line in lines if not re.match(r"<\d>(?!\d{4}-)", line)] == []


@pytest.mark.parametrize(("arguments", "env"), [(["--log-json"], {}), ([], {"BMS_LOG_JSON": "1"})])
async def test_every_line_is_json_on_request(rig, arguments, env):
    records = [json.loads(line) for line in await logged_with_a_fault(rig, *arguments, **env)]
    assert all(datetime.fromisoformat(record["time"]).tzinfo for record in records)
    assert [r["level"] for r in records if "does not exist" in r["event"]] == ["warning"]
