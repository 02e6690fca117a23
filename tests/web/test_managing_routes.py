"""What the routes behind the login do, where a browser would add nothing to the test."""

import pytest

from gateway import protocols
from gateway.protocols.base.simulator import Writes
from gateway.web.device_routes import KeysBody
from tests.runtime.test_jk_modbus import masters_bus
from tests.support.process import run
from tests.support.rig import EVERYTHING, simulator

pytestmark = pytest.mark.shared_clock

SHED = "/api/packs/shed"
LIMIT = "cell_overvoltage_protection"


@pytest.fixture
async def shed(rig, client):
    sim = await rig.add("shed", "jk-modbus", allow=EVERYTHING, chemistry="lfp", interval=1)
    await rig.start()
    await client.log_in()
    return sim


@pytest.fixture
async def empty_gateway(rig, client):
    await rig.start()
    await rig.gateway.logs("the status page is at")
    await client.log_in()


async def test_every_familys_settings_can_be_shown_and_its_export_applied(rig, client):
    families = [f for f in protocols.families() if f.settings and "serial" in f.links]
    for family in families:
        await rig.add(family.name, family.name, allow=EVERYTHING, chemistry="lfp", interval=5)
    await rig.start()
    await client.log_in()
    for family in families:
        path = f"/api/packs/{family.name}"
        groups = (await client.get(f"{path}/settings"))["groups"]
        shown = [setting for group in groups for setting in group["settings"]]
        assert shown
        assert all(setting["label"] and setting["help"] for setting in shown)
        exported = await (await client.http.get(f"{path}/export")).read()
        status, plan = await client.send("POST", f"{path}/plan/file", data=exported)
        assert (status, plan["changes"]) == (200, []), family.name


async def test_a_read_only_device_gives_one_reason_for_all_its_settings(rig, client):
    await rig.add("shed", "jk")
    await rig.start()
    await client.log_in()
    groups = (await client.get(f"{SHED}/settings"))["groups"]
    reasons = {s["locked"] for group in groups for s in group["settings"] if s["is_writable"]}
    assert reasons == {"This device is read-only. To allow changes, edit it on its Device tab."}


async def test_each_bad_value_gets_its_own_sentence(shed, client):
    values = {LIMIT: "4.2", "cell_float_voltage": "lots", "sleep_voltage": "3.4"}
    status, reply = await client.post(f"{SHED}/plan/values", values=values)
    assert (status, set(reply["fields"])) == (400, {LIMIT, "cell_float_voltage"})
    assert reply["fields"][LIMIT].startswith("Cell overvoltage protection takes 2.3 to 3.75 V")
    assert (await client.post(f"{SHED}/write", values={LIMIT: 4.2}))[0] == 400
    assert (shed.board.get(LIMIT), shed.board.get("sleep_voltage")) == (3.65, 3.5)


async def test_a_write_that_the_bms_ignores_is_not_called_ok(shed, client):
    shed.writes = Writes.IGNORE
    [result] = await client.run(f"{SHED}/write", values={LIMIT: 3.6})
    assert (result["status"], result["value"]) == ("failed", 3.65)


async def test_a_write_cannot_be_stopped_halfway(shed, client):
    _, started = await client.post(f"{SHED}/write", values={LIMIT: 3.6})
    assert (await client.send("DELETE", f"/api/jobs/{started['job']}"))[0] == 409


async def test_naming_a_backup_does_not_lift_the_limits(shed, client):
    await client.run(f"{SHED}/write", values={LIMIT: 3.6})
    [backup] = await client.get(f"{SHED}/backups")
    status, reply = await client.post(f"{SHED}/write", values={LIMIT: 4.2}, backup=backup["id"])
    assert status in {202, 400}, reply
    await client.run(f"{SHED}/write", values={"sleep_voltage": 3.4})  # queued behind it
    assert shed.board.get(LIMIT) == 3.6


async def test_an_upload_is_read_as_the_command_line_reads_it(rig, shed, client):
    upload = "POST", f"{SHED}/plan/file?name=a.toml"
    for content in f"\ufeff{LIMIT} = 3.6\r\n".encode(), f"{LIMIT} = 3.6\n".encode("utf-16"):
        _, plan = await client.send(*upload, data=content)
        assert [(change["name"], change["new"]) for change in plan["changes"]] == [(LIMIT, 3.6)]

    bad_files = f"{LIMIT} = 3,6\n".encode(), b"cell_overvoltage = 3.6\n", b"\x89PNG\r\n\0\0", b""
    answers = {content: await client.send(*upload, data=content) for content in bad_files}
    await rig.gateway.stop()
    for content, (status, reply) in answers.items():
        (rig.folder / "a.toml").write_bytes(content)
        outcome = await run("settings", "shed", "apply", "a.toml", "--yes", cwd=rig.folder)
        assert (status, reply["error"] in outcome.stderr) == (400, True)


async def test_a_running_devices_port_is_listed_as_used_and_left_alone(rig, web_config, client):
    await rig.add("shed", "jk")
    web_config["extra_ports"] = [path := rig.config["devices"]["shed"]["serial"]]
    await rig.start()
    await client.log_in()
    assert (await client.get("/api/ports"))[0]["used_by"] == ["shed"]
    [*_, last] = await client.run("/api/scan", kind="serial", target=path, may_send=True)
    assert "in use by shed" in last["report"]["diagnosis"]
    assert rig.has_stayed_online("shed")


async def test_what_was_found_by_listening_goes_on_listening(rig, empty_gateway, client):
    master = await masters_bus(rig, slaves=[1], configured=[1])
    port = rig.config["devices"]["p1"]["serial"]  # which the running gateway has not read
    [*_, last] = await client.run("/api/scan", kind="serial", target=port, may_send=False)
    find = last["report"]["finds"][0]
    assert (find["keys"]["listen_only"], find["needs_consent"]) == (True, False)
    [state] = await client.run("/api/preview", keys=find["keys"])
    assert (len(state["cell_voltages"]), master.heard) == (16, b"")


async def test_a_stopped_scan_frees_its_port_at_once(rig, empty_gateway, client):
    port = (await rig.host([simulator("jk")])).device_keys
    _, started = await client.post("/api/scan", kind="serial", target=port["serial"], may_send=True)
    job = f"/api/jobs/{started['job']}"
    assert await client.send("DELETE", job) == (200, {})
    assert (await client.get(job))["done"]
    assert await client.post("/api/devices", id="new", keys={"protocol": "jk", **port}) == (200, {})
    await rig.state("new")


def test_a_blank_field_is_not_a_value():
    typed = {"secret": "", "name": None, "address": 0, "keep_connected": False, "allow": []}
    assert KeysBody(keys=typed).filled == {"address": 0, "keep_connected": False, "allow": []}
