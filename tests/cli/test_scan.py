import json
import tomllib

import pytest
import serial

from gateway import protocols
from gateway.config import parse_config
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import Quirk
from tests.support.bluez import Bluez
from tests.support.process import run
from tests.support.rig import simulator


@pytest.mark.real_time
async def test_every_family_is_found_side_by_side_and_nothing_is_written(rig):
    sims = {
        "jk": [simulator("jk", quirks=True)],
        "bwbm": [simulator("bwbm"), simulator("bwbm", BusAddress(0x12))],
        "binary": [simulator("seplos-ble")],
        "rack": [simulator("seplos-rs485", BusAddress(address)) for address in (1, 2, 15)],
        "can": [simulator("topbms")],
    }
    sims["jk"][0].asleep = True
    arguments = []
    for name, on_port in sims.items():
        arguments += [
            "--can" if name == "can" else "--serial",
            (await rig.host(on_port, name=name)).link,
        ]
    outcome = await run("scan", *arguments)

    tables = tomllib.loads(outcome.stdout)
    found = [(d.protocol, d.baudrate, d.address) for d in parse_config(tables).devices.values()]
    assert found == [
        ("jk", 115200, None),
        ("bwbm", 9600, 16),
        ("bwbm", 9600, 18),
        ("seplos-ble", 9600, 0),
        *(("seplos-rs485", 19200, address) for address in (1, 2, 15)),
        ("topbms", None, None),
    ]
    assert (outcome.status, "seplos-rs485 at 19200 baud" in outcome.stderr) == (0, True)
    assert not any(sim.written for on_port in sims.values() for sim in on_port)


async def test_when_nothing_is_found_it_says_what_was_seen(rig):
    echoing, noisy = simulator("jk"), simulator("jk")
    echoing.silent, echoing.quirks = True, frozenset({Quirk.ECHO})
    noisy.receive = lambda data: [b"\xfe\x80\xf8"]
    elsewhere = simulator("topbms", BusAddress(own_keys={"can_data_id": 0x123}))
    ports = {"silent": [], "echoing": [echoing], "noisy": [noisy], "locked": [], "can": [elsewhere]}
    links = {name: str((await rig.host(sims, name=name)).link) for name, sims in ports.items()}
    links["missing"] = str(rig.folder / "missing")
    arguments = [
        part
        for name, link in links.items()
        for part in ("--can" if name == "can" else "--serial", link)
    ]
    with serial.Serial(links["locked"], exclusive=True):
        outcome = await run("scan", *arguments, "--ble", "--json")

    assert (outcome.status, json.loads(outcome.stdout)) == (1, [])
    for words in [
        "silent: no bytes came back",
        "echoing: only the echo",
        "noisy: bytes came that make no frame",
        "locked is in use by",
        "missing does not exist",
        "can: only other frames came, on 0x123",
        "Bluetooth is not available",
    ]:
        assert words in outcome.stderr


async def test_over_bluetooth_only_a_valid_reply_names_the_family(rig):
    seplos, bwbm = (protocols.family(name).gatt for name in ("seplos-ble", "bwbm"))
    rig.bluez = Bluez()
    addresses = [
        rig.bluez.add(gatt, (await rig.host(sims, "tcp")).port, name)
        for gatt, name, sims in [
            (seplos, "garbled", [simulator("seplos-ble")]),
            (bwbm, "JDY-33", [simulator("bwbm")]),
            (seplos, "BP01", []),
        ]
    ]
    outcome = await run("scan", "--json", env=await rig.environment())
    assert sorted(json.loads(outcome.stdout), key=lambda table: table["ble"]) == [
        {"protocol": "seplos-ble", "ble": addresses[0]},
        {"protocol": "bwbm", "ble": addresses[1]},
    ]
    assert f"{addresses[2]} (BP01) gave no valid reply" in outcome.stderr
