"""The scan over Bluetooth, through unmocked bleak."""

import json

import pytest

from gateway import protocols
from gateway.config import parse_config
from gateway.control.scan import guided
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.jk.records.record import Layout
from gateway.protocols.seplos_v3.simulator import BluetoothModule
from tests.aiobmsble_models.stand_ins import Jbd
from tests.support.bluez import Bluez
from tests.support.jk import ble_board
from tests.support.process import run
from tests.support.rig import simulator

JK_MAKER = {0x0B65: b"\0\0"}


async def advertise(rig, protocol, sim, name, manufacturer_data=None):
    rig.bluez = rig.bluez or Bluez()
    gatt, host = protocols.family(protocol).gatt, await rig.host([sim], "tcp")
    return rig.bluez.add(gatt, host.port, name, manufacturer_data=manufacturer_data)


async def scan(rig):
    outcome = await run("scan", "--ble", "--json", env=await rig.environment())
    print(outcome.stderr)  # shown if the test fails
    tables = sorted(json.loads(outcome.stdout), key=lambda table: table["ble"])
    parse_config({"devices": {f"d{number}": table for number, table in enumerate(tables)}})
    return tables


def connections(rig):
    return [len(peripheral.connections) for peripheral in rig.bluez.peripherals.values()]


async def test_jk_and_seplos_v3_get_their_native_protocol_at_the_first_try(rig):
    boards = [ble_board(layout) for layout in Layout]
    adverts = [("JK_B2A24S", None), ("shed", JK_MAKER), ("40729492166-00", None)]
    jks = [
        await advertise(rig, "jk-ble", board, *advert)
        for board, advert in zip(boards, adverts, strict=True)
    ]
    module = BluetoothModule([simulator("seplos-v3", BusAddress(a)) for a in (1, 2, 3)])
    seplos = await advertise(rig, "seplos-v3", module, "SP05B2312190075")

    assert await scan(rig) == [
        *({"protocol": "jk-ble", "ble": address} for address in jks),
        *({"protocol": "seplos-v3", "ble": seplos, "address": address} for address in (1, 2, 3)),
    ]
    assert (connections(rig), [sim.written for sim in (*boards, module)]) == ([1] * 4, [[]] * 4)


async def test_a_renamed_jk_is_found_by_the_service_that_it_shares(rig):
    address = await advertise(rig, "jk-ble", ble_board(), "shed")
    assert await scan(rig) == [{"protocol": "jk-ble", "ble": address}]


async def test_six_jbd_packs_are_all_found_and_none_is_asked_as_a_seplos(rig):
    pytest.importorskip("aiobmsble", reason="the library needs Python 3.12")
    for number in range(6):
        await Jbd().join(rig, f"pack{number}")
    assert ([table["model"] for table in await scan(rig)], connections(rig)) == (
        ["jbd"] * 6,
        [1] * 6,
    )


async def test_the_page_lists_and_previews_packs_and_leaves_a_configured_one_alone(
    rig, monkeypatch
):
    house = await advertise(rig, "jk-ble", ble_board(), "JK-house")
    shed = await advertise(rig, "jk-ble", ble_board(cycles=9), "JK-shed")
    for name, value in (await rig.environment()).items():
        monkeypatch.setenv(name, value)
    tables = {"devices": {"jk": {"protocol": "jk", "ble": house.lower()}}}

    nearby = {pack.name: (pack.protocol, pack.used_by) for pack in await guided.list_nearby(tables)}
    assert nearby == {"JK-house": ("jk-ble", ("jk",)), "JK-shed": ("jk-ble", ())}
    report = await guided.scan_place("ble", "", tables)
    assert report.devices == {"jk-2": {"protocol": "jk-ble", "ble": shed}}
    assert (await guided.preview(report.devices["jk-2"])).cycles == 9
    assert connections(rig) == [0, 2]
