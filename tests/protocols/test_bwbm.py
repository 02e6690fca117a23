"""The hex frames here are the examples in the vendor's document."""

from contextlib import suppress

import pytest

from gateway.errors import Declined, NoReply
from gateway.protocols.bwbm.frame import Frame
from tests.support.links import connect, only, row
from tests.support.rig import simulator

FULL_STATUS = "7F 10 02 21 12 00 00 00 00 00 00 04 24 0D 27 0D 2D 0D 20 0D 00 01 13 01 1C 00 00 45 01 F4 01 C0 40"  # noqa: E501
DOCUMENT = {
    "7F 10 02 06 11 58": "7F10021D11 00000000 0000 2C0D 1B0D 3C05 1500 1500 0000 4501 F401 C0 7A",
    "7F 10 02 06 14 55": "7F 10 02 0A 14 00 00 00 00 51",
    "7F 10 02 06 15 54": "7F 10 02 08 15 00 00 52",
    "7F 10 02 06 16 53": "7F 10 02 10 16 04 21 0D 31 0D 2C 0D 1D 0D 00 76",
    "7F 10 02 06 17 52": "7F 10 02 08 17 01 15 3A",
    "7F 10 02 06 18 51": "7F 10 02 0C 18 00 00 45 01 F4 01 10",
    "7F 10 02 06 1C 4D": "7F 10 02 07 1C C0 8C",
    "7F 10 02 06 20 49": "7F10021B20 4257424D2D363035 20 483A763032 20 463A763035 00 4F",
    "7F 10 02 06 21 48": "7F 10 02 0A 21 00 00 00 00 44",
    "7F 10 02 06 22 47": "7F 10 02 0C 22 00 00 00 00 00 00 41",
    "7F 10 02 06 23 46": "7F 10 02 07 23 00 45",
    "7F 10 02 0C 30 17 05 12 10 30 50 75": "7F 10 02 07 30 02 36",
    "7F 10 02 0C 32 01 00 78 00 C8 00 F0": "7F 10 02 07 32 01 35",
    "7F 10 02 08 41 80 80 26": "7F 10 02 07 41 01 26",
    "7F 10 02 08 41 C0 40 26": "7F 10 02 07 41 01 26",
}


def the_documents_board(without=None):
    """It rejects every request that is not, byte for byte, one of the examples."""
    known = {bytes.fromhex(q): bytes.fromhex(a) for q, a in DOCUMENT.items() if q[12:14] != without}
    return connect("bwbm", lambda request: [known.get(request, Frame(16, 0).encode())])[0]


def with_data(start, data):
    contents = bytearray(bytes.fromhex(FULL_STATUS)[5:-1])
    contents[start : start + len(data)] = data
    return only("bwbm", Frame(16, 0x12, bytes(contents)).encode())


def test_the_full_status_example():
    reading = only("bwbm", FULL_STATUS).reading
    assert (reading.voltage, reading.cell_voltages) == (13.464, [3.364, 3.367, 3.373, 3.36])
    assert (reading.temperatures, reading.mosfet_temperature) == ([19], 28)
    assert (reading.remaining_capacity, reading.full_capacity, reading.soc) == (32.5, 50, 65)


@pytest.mark.parametrize(("without", "voltage"), [(None, 13.4), ("11", 13.467)])
async def test_a_board_that_rejects_the_full_status_is_read_in_parts(without, voltage):
    reading = await the_documents_board(without).read()
    assert (reading.voltage, reading.current, reading.soc) == (voltage, 0, 65)
    assert (reading.cell_voltages, reading.cell_max) == ([3.361, 3.377, 3.372, 3.357], 3.377)
    assert (reading.temperatures, reading.alarms, reading.charge_enabled) == ([21], [], True)


def test_the_short_summary():
    data = bytes.fromhex("10000000 5C00 2C0D 1B0D 3C05 15 FB 0700 4501 F401 80")
    reading = only("bwbm", Frame(16, 0x11, data).encode()).reading
    assert (reading.current, reading.cycles, reading.extra["temperature_min"]) == (-9.2, 7, -5)
    assert (reading.charge_enabled, reading.discharge_enabled) == (False, True)


@pytest.mark.parametrize(
    ("flags", "raw", "amperes"),
    [(0x01, 92, 9.2), (0x01, -92, 9.2), (0x10, 92, -9.2), (0x10, -92, -9.2), (0, -92, -9.2)],
)
def test_the_flags_give_the_current_its_sign(flags, raw, amperes):
    data = bytes([flags, 0, 0, 0]) + raw.to_bytes(2, "little", signed=True)
    assert with_data(0, data).reading.current == amperes


@pytest.mark.parametrize("current", [-9.2, 0.4, 31.5])
async def test_the_layout_with_two_currents(current):
    sim = simulator("bwbm", fixed_current=current, cell_count=23)
    sim.two_currents = True
    reading = await connect("bwbm", sim.receive)[0].read()
    assert (reading.current, len(reading.cell_voltages)) == (current, 23)


def test_status_bits():
    reading = with_data(0, bytes([0x41, 0x10, 0x10, 0x93])).reading
    assert reading.alarms == [
        *("short_circuit", "cell_overvoltage", "charge_undertemperature", "cell_deep_undervoltage")
    ]
    assert reading.warnings == ["thermal_runaway"]


def test_a_wrong_count_is_rejected():
    assert with_data(6, b"\5").problem


async def test_identity_and_a_board_with_no_clock_or_history():
    driver = the_documents_board()
    await driver.refresh_info()
    await driver.refresh_settings()
    info = driver.info
    assert (info.model, info.hardware, info.firmware, info.serial_number) == (
        "BWBM-605",
        "v02",
        "v05",
        None,
    )
    assert driver.settings == {"cycles": 0, "remaining_capacity": 32.5, "full_capacity": 50}
    assert [record async for record in driver.history()] == []


async def test_our_writes_are_the_documents():
    driver = the_documents_board()
    await driver.refresh_settings()
    for changes in (
        {"discharge": False},
        {"charge": False, "discharge": True},
        {"cycles": 1, "remaining_capacity": 12, "full_capacity": 20},
    ):
        await driver.write({row("bwbm", name): value for name, value in changes.items()})
    with pytest.raises(Declined, match="code 02"):
        await driver.write({row("bwbm", "clock"): "2017-05-12T10:30:50"})


@pytest.mark.parametrize("records", [0, 3])
@pytest.mark.parametrize("echoes", [False, True])
async def test_an_echo_is_not_taken_for_an_empty_history(echoes, records):
    sim = simulator("bwbm")
    sim.records = records
    driver, _ = connect("bwbm", lambda request: [request] * echoes + sim.receive(request))
    await driver.read()
    assert [record.time.hour async for record in driver.history()] == list(range(records))


async def test_one_rejection_of_a_function_that_worked_does_not_change_the_readings_shape():
    sim = simulator("bwbm")
    driver, _ = connect("bwbm", sim.receive)
    await driver.read()
    sim.rejects = {0x12}
    with pytest.raises(Declined):
        await driver.read()
    sim.rejects = set()
    assert (await driver.read()).mosfet_temperature == 25


def full_status(cells, *tenths, flags=0x10):
    currents = b"".join(each.to_bytes(2, "little") for each in tenths)
    listed = bytes([len(cells)]) + b"".join(cell.to_bytes(2, "little") for cell in cells)
    rest = bytes((len(cells) + 7) // 8) + bytes.fromhex("0114 0119 0300 F401 E803 C0")
    return Frame(16, 0x12, bytes([flags, 0, 0, 0]) + currents + listed + rest).encode()


@pytest.mark.parametrize(("count", "cell"), [(13, 3300), (14, 3330), (15, 3700), (16, 3900)])
@pytest.mark.parametrize(("tenths", "flags"), [(92, 0x10), (0, 0)])
def test_a_first_cell_that_looks_like_a_cell_count(count, cell, tenths, flags):
    reading = only("bwbm", full_status([cell] * count, tenths, flags=flags)).reading
    assert (reading.cell_voltages, reading.current) == ([cell / 1000] * count, -tenths / 10)


def test_a_discharge_current_that_looks_like_a_cell_count():
    reading = only("bwbm", full_status([3300] * 4, 0, 5)).reading
    assert (reading.cell_voltages, reading.current) == ([3.3] * 4, -0.5)


async def test_a_frame_that_could_be_either_is_read_only_as_the_board_has_sent_before():
    either = full_status([3330] * 13, 0, 14)
    assert only("bwbm", either).problem == "it fits both layouts"
    replies = iter([full_status([3330] * 13, 0, 20), either])
    driver, _ = connect("bwbm", lambda _: [next(replies)])
    assert [(await driver.read()).current for _ in range(2)] == [-2, -1.4]


@pytest.mark.parametrize("silent_to", [{0x12}, {0x12, 0x17}, {0x21, 0x22}])
async def test_a_board_that_is_silent_to_what_it_lacks(silent_to):
    sim, readings = simulator("bwbm"), []
    driver, _ = connect("bwbm", lambda sent: [] if sent[4] in silent_to else sim.receive(sent))
    while not readings:
        with suppress(NoReply):
            readings.append(await driver.read())
    await driver.refresh_info()
    await driver.refresh_settings()
    assert (len((await driver.read()).cell_voltages), driver.info.model) == (16, "BWBM-631M")
    assert driver.settings["full_capacity"] == 280
