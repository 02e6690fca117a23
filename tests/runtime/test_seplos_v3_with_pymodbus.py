"""Seplos V3 against pymodbus's server: a Modbus counterpart that we did not write.

The registers are filled in here as the vendor's document lays them out, not by our simulator.
"""

import pytest
from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gateway.model import Alarm
from gateway.model.command import Status
from tests.support.ports import free_port
from tests.support.racks import WRITABLE
from tests.support.rig import simulator
from tests.support.site import RunningSite
from tests.support.waiting import until

ADDRESS, LOOPBACK = 5, "127.0.0.1"
CELLS = [3300 + number for number in range(16)]
TOTALS = [5292, 0x10000 - 1250, 14000, 28000, 64, 500, 995, 7, 3307, 2946, 3315, 3300, 2961, 2931]
TOTALS += [0, 180, 150, 1000]
PROBES = [2931, 2941, 2951, 2961, *[2731] * 4, 2981, 3031]
RAISED = {8 * 9 + 0, 8 * 15 + 0, 8 * 15 + 1}  # a warning of a high cell, and both switches


def words_of(data):
    return [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]


def device():
    texts = [("XZH-ElecTech Co.,Ltd", 20), ("BMS16S200A", 20), ("15", 2), ("SP05B-7", 60)]
    registers = {
        0x1000: TOTALS,
        0x1100: CELLS + PROBES,
        0x1300: words_of(b"".join(simulator("seplos-v3").stored.values())),
        0x1700: words_of(b"".join(text.encode().ljust(size, b"\0") for text, size in texts)),
    }
    coils = {0x1200: [at in RAISED for at in range(0x90)], 0x1400: [True] * 0x50}
    shared = [
        SimData(at, values=values, datatype=DataType.REGISTERS) for at, values in registers.items()
    ]
    bits = [SimData(at, values=values, datatype=DataType.BITS) for at, values in coils.items()]
    return SimDevice(ADDRESS, simdata=(bits, bits, shared, shared))


@pytest.fixture
async def port():
    server = ModbusTcpServer(device(), framer=FramerType.RTU, address=(LOOPBACK, free_port()))
    # A Seplos is read with function 04 and written with 10, so both reach the same registers.
    blocks = server.context.devices[ADDRESS].block
    blocks["h"] = blocks["i"]
    await server.serve_forever(background=True)
    yield server.comm_params.source_address[1]
    await server.shutdown()


async def test_it_is_read_and_written(rig, port):
    where = {"tcp": f"{LOOPBACK}:{port}", "address": ADDRESS}
    rig.config["devices"]["pack"] = {"protocol": "seplos-v3"} | where | WRITABLE
    site = await RunningSite.start(rig)
    battery, reading = site.batteries["pack"], await site.more_readings("pack")
    assert (reading.voltage, reading.current, reading.soc, reading.soh) == (52.92, -12.5, 50, 99.5)
    assert reading.cell_voltages == [millivolts / 1000 for millivolts in CELLS]
    assert reading.temperatures == [20, 21, 22, 23]
    assert (reading.ambient_temperature, reading.mosfet_temperature) == (25, 30)
    assert (reading.warnings, reading.alarms) == ([Alarm.CELL_OVERVOLTAGE], [])
    assert (reading.charge_enabled, reading.extra["charge_current_limit"]) == (True, 150)
    assert (battery.info.serial_number, battery.info.firmware) == ("SP05B-7", "1.5")
    await until(lambda: battery.settings.get("balancing"))

    results = await site.send({"charge_voltage_limit": 55.2, "discharge_current_limit": 120})
    assert {result.status for result in results.values()} == {Status.OK}
    await site.stop()
    async with AsyncModbusTcpClient(LOOPBACK, port=port, framer=FramerType.RTU) as client:
        held = await client.read_input_registers(0x1365, count=3, device_id=ADDRESS)
    assert held.registers == [5520, 180, 0x10000 - 120]
    assert battery.health.bad_frames == battery.health.timeouts == 0
