"""The hex frames here are the examples in the vendor's two documents."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import Declined, FrameError, NoReply
from gateway.model.values import Number
from gateway.protocols.base import ascii_envelope as wired
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.seplos.ble import frame
from gateway.protocols.seplos.commands import Frame
from gateway.protocols.seplos.parameters import PARAMETERS, decode_parameters, with_changes
from tests.support.links import connect, only, row
from tests.support.rig import simulator

BLE = "seplos-ble"
BLOCK = """
003C 0DAC0D480B540C1C0E420D480A8C0C1C0D4805DC 15E01518122012C01680151810E012C01770170C
0C9F0C810ABF0ADD0CD10C9F0A470AAB 0CB30C810A470AC90CD10C9F0A150AAB 0AAB0B0F
0C9F0C810AAB0AC90D030CD10A470AAB 0E2F0DFD0E930DFD 2AF82904D508D6FC2EE0D120B9B007D027101388
1B 3C281E140A100F0F643C05050101301EF0300F0560506409000D00 08 FFFFFF3FBF1FAF1E 454D5531313031313045
"""
BATTERY_TYPES = {0x46: "lfp", 0x47: "nmc", 0x48: "lco", 0x49: "lto", 0x4A: None}
V16_PACK = """
7E1000610000680000 10 0CE40CE40CE40CE40CE50CE50CE50CE50CE60CE60CE60CE60CE70CE70CE70CE7
06 0BA50BA60BA70BA80BA50BA5 FF5B148E09C4 06 138801F41388000500641194
01010101000000000000000000000000 010100000000 0100 0202 06 010101000000 0203 0104 BC87 0D
"""
BANK = """
7E100062000030 0000100FD400120608B708B70BB80BB4 0000024B03B2 07 03E803B207D0000003E81394
0100 1000 08 128A080000100000 9EB8 0D
"""


def reply(command, data, code=0, address=0):
    return frame.encode(Frame(0x14, address, command, code, data))


def test_the_v16_pack_example():
    reading = only(BLE, V16_PACK).reading
    assert (reading.voltage, reading.current, reading.soc, reading.soh) == (52.62, -1.65, 50, 100)
    assert (reading.remaining_capacity, reading.full_capacity, reading.cycles) == (25, 50, 5)
    assert reading.cell_voltages[::4] == [3.3, 3.301, 3.302, 3.303]
    assert (reading.temperatures, reading.ambient_temperature) == ([25, 25.1, 25.2, 25.3], 25)
    assert (reading.charge_enabled, reading.discharge_enabled) == (True, False)
    assert (reading.balancing_cells, reading.extra["broken_wires"]) == ([2, 9, 10], [1, 11])
    assert reading.alarms == ["voltage_sensor_fault", "cell_wire_open"]
    assert reading.warnings == ["cell_overvoltage", "charge_overtemperature"]
    assert reading.extra["cell_alarms"] == dict.fromkeys("1234", "low")
    assert reading.extra["temperature_alarms"] == {"1": "low", "2": "low"}
    assert reading.extra["pack_alarms"] == {"current": "low"}


def test_the_bank_example():
    reading = only(BLE, BANK).reading
    assert (reading.voltage, reading.cell_min, reading.rated_capacity) == (5.87, 0.018, 200)
    assert (reading.extra["packs_online"], reading.extra["temperature_max"]) == ([0], None)


def test_the_parameter_example():
    settings = only(BLE, f"7E1000470000A9 {BLOCK} FB65 0D").settings
    assert len(settings) == 60 + 27 + 64
    expected = {
        "cell_overvoltage_warning": 3.5,
        "cell_undervoltage_warning_release": 3.1,
        "cell_overvoltage_protection": 3.65,
        "cell_undervoltage_protection": 2.7,
        "pack_undervoltage_release": 48,
        "port_overvoltage_protection": 60,
        "charge_undertemperature_protection": -10,
        "discharge_overtemperature_warning": 52,
        "heater_stop_temperature": 10,
        "ambient_overtemperature_protection": 60,
        "mosfet_overtemperature_protection": 100,
        "discharge_overcurrent_warning": 110,
        "transient_overcurrent_protection": 180,
        "soft_start_delay": 2,
        "rated_capacity": 100,
        "cell_count": 16,
        "transient_overcurrent_delay": 0.1,
        "low_soc_warning": 15,
        "connection_fault_resistance": 10,
        "compensation_2_cell": 13,
        "cold_heating_enabled": False,
        "short_circuit_protection_enabled": True,
        "balancing": True,
        "button_shutdown_enabled": False,
        "bluetooth_enabled": True,
    }
    assert {name: settings[name] for name in expected} == expected


def test_the_identity_example_with_its_surplus_byte_is_rejected():
    example = "7E100051000024" + b"CAN:PNG_DYE_Luxp_TBBEMU110110E".hex() + "1004010146021458510D"
    assert only(BLE, example).problem


@pytest.mark.parametrize(
    ("codes", "chemistry"),
    [
        ((0x51, 0), None),
        *(((0x51, code), name) for code, name in BATTERY_TYPES.items()),
        *(((code, 0), name) for code, name in BATTERY_TYPES.items()),
    ],
)
def test_the_v16_identity_has_the_battery_type_in_its_header(codes, chemistry):
    data = b"SH-EnergyTCH Co.,LtdEMU11011CB  V2.4 \0\1"
    message = only(BLE, frame.encode(Frame(0x10, 0, *codes, data)))
    info = message.info
    assert (info.model, info.firmware, info.chemistry) == ("EMU11011CB", "V2.4", chemistry)
    assert message.settings == {"can_protocol": "none", "rs485_protocol": "PN"}


@pytest.mark.parametrize(
    ("event", "bit", "alarms", "warnings"),
    [
        (1, 4, ["cell_imbalance"], []),
        (2, 0, [], ["cell_overvoltage"]),
        (2, 7, ["pack_undervoltage"], []),
        (3, 3, ["charge_undertemperature"], []),
        (4, 4, ["mosfet_overtemperature"], []),
        (4, 5, [], ["mosfet_overtemperature"]),
        (4, 6, [], []),
        (4, 7, ["secondary_trip"], []),
        (5, 2, [], ["discharge_overcurrent"]),
        (5, 7, ["short_circuit_lockout"], []),
        (6, 1, [], []),
        (6, 3, ["low_soc"], []),
        (6, 6, ["connection_fault"], []),
        (7, 4, [], []),
        (8, 1, ["clock_fault"], []),
        (8, 5, [], ["clock_not_set"]),
    ],
)
async def test_events(event, bit, alarms, warnings):
    for protocol in BLE, "seplos-rs485":
        sim = simulator(protocol)
        sim.events = (1 << 8 * (event - 1) + bit).to_bytes(8, "little")
        reading = await connect(protocol, sim.receive)[0].read()
        assert (reading.alarms, reading.warnings) == (alarms, warnings)


async def test_a_right_checksum_on_the_wrong_reply_is_rejected_both_ways():
    block, pack = bytes.fromhex(BLOCK), bytes.fromhex(V16_PACK)[7:-3]
    driver, _ = connect(BLE, lambda request: [reply(0x61, block), reply(0x47, pack)])
    with pytest.raises(FrameError):
        await driver.read()
    with pytest.raises(FrameError):
        await driver.read_values(PARAMETERS)
    assert (driver.health.bad_frames, driver.settings) == (2, None)


async def test_a_module_may_answer_with_its_own_address_unless_the_wire_is_shared():
    answer = reply(0x61, bytes.fromhex(V16_PACK)[7:-3], address=2)
    assert (await connect(BLE, lambda _: [answer])[0].read()).soc == 50
    with pytest.raises(NoReply):
        await connect(BLE, lambda _: [answer], BusAddress(1, shares_link=True))[0].read()


@pytest.mark.parametrize(
    ("name", "value", "request_"),
    [
        ("can_protocol", "GRWT", "7E 10 00 46 63 00 01 02 3A EB 0D"),
        ("rs485_protocol", "GRWT", "7E 10 00 46 64 00 01 02 6B C6 0D"),
        ("group_and_number", "1,0", "7E 10 00 46 65 00 02 01 00 BD 9F 0D"),
        ("discharge", True, "7E 10 00 46 45 00 03 00 00 10 8F CB 0D"),
        ("charge", False, "7E 10 00 46 45 00 03 00 01 1F 4D 15 0D"),
        ("current_limiter", True, "7E 10 00 46 45 00 03 00 02 10 E9 A9 0D"),
        ("heater", True, "7E 10 00 46 45 00 03 00 03 10 DA 98 0D"),
        ("shutdown", True, "7E 10 00 46 45 00 03 00 04 00 51 3E 0D"),
        ("factory_reset", True, "7E 10 00 46 45 00 03 00 05 00 62 0F 0D"),
        ("cell_overvoltage_protection", 3.65, f"7E100046A100A9 {BLOCK} 01FF 0D"),
    ],
)
async def test_our_writes_are_the_documents(name, value, request_):
    def answer(request):
        return [reply(request[4], bytes.fromhex(BLOCK) * (request[4] == 0x47))]

    driver, link = connect(BLE, answer)
    await driver.read_values(PARAMETERS)
    await driver.write({row(BLE, name): value})
    assert link.sent == [bytes.fromhex("7E 10 00 46 47 00 01 00 E7 16 0D"), bytes.fromhex(request_)]


async def test_our_reads_are_the_documents():
    sim = simulator(BLE)
    sim.is_v16, sim.records = True, 2
    driver, link = connect(BLE, sim.receive)
    await driver.read()
    await driver._read_totals()
    assert [record.time.hour async for record in driver.history()] == [0, 1]
    await driver.refresh_info()
    assert [request.hex(" ").upper() for request in link.sent[:5]] == [
        "7E 10 00 46 61 00 01 00 F7 C1 0D",
        "7E 10 00 46 62 00 00 A6 8A 0D",
        "7E 10 00 46 4B 00 02 00 00 49 B2 0D",
        "7E 10 00 46 4B 00 02 00 01 59 93 0D",
        "7E 10 00 46 51 00 00 3A 7F 0D",
    ]
    assert driver.info.extra["protocol_version"] == "1.4"


async def test_the_documents_refusal():
    driver, _ = connect(BLE, lambda _: [bytes.fromhex("7E 10 00 63 E2 00 01 02 BA 84 0D")])
    with pytest.raises(Declined, match="E2H"):
        await driver.write({row(BLE, "can_protocol"): "GRWT"})


def test_a_history_record_as_the_v16_document_lays_it_out():
    data = bytes.fromhex("0001 07E8021D173B3A 02 06 000200000000") + bytes.fromhex(V16_PACK)[10:42]
    data += bytes.fromhex("0BA5" * 6 + "FF5B148E09C4 138801F41388000500641194")
    message = only(BLE, reply(0x4B, data))
    assert (str(message.fields["recorded"]), message.fields["is_last"]) == (
        "2024-02-29 23:59:58",
        False,
    )
    assert (message.reading.soh, message.reading.alarms) == (100, ["cell_overvoltage"])


@given(st.binary(min_size=169, max_size=169), st.sampled_from(PARAMETERS), st.data())
def test_writing_one_setting_changes_no_other_bit(block, setting, data):
    if isinstance(kind := setting.kind, Number):
        ends = sorted([kind.encode(kind.low), kind.encode(kind.high)])
        value = kind.decode(data.draw(st.integers(*ends)))
    else:
        value = data.draw(st.booleans())
    before, changed = decode_parameters(block), with_changes(block, {setting: value})
    assert decode_parameters(changed) == before | {setting.name: value}
    assert with_changes(changed, {setting: before[setting.name]}) == block
    assert (changed[:2], changed[122], changed[150], changed[159:]) == (
        block[:2],
        block[122],
        block[150],
        block[159:],
    )


async def test_the_wired_requests_are_the_known_ones():
    driver, link = connect("seplos-rs485", simulator("seplos-rs485").receive)
    await driver.read()
    assert link.sent == [b"~20004642E00200FD37\r", b"~20004644E00200FD35\r"]


async def test_wired_replies_are_matched_by_address_and_shape():
    ours, other = (simulator("seplos-rs485", BusAddress(a), cycles=a) for a in (3, 4))

    def ask(sim, command):
        return sim.receive(wired.encode(Frame(0x20, sim.bus_address.address, 0x46, command, b"")))

    master = wired.encode(Frame(0x20, 3, 0x46, 0x5A, bytes(32)))
    strays = [master, *ask(other, 0x42), *ask(ours, 0x51), *ask(ours, 0x47)]
    driver, _ = connect(
        "seplos-rs485", lambda request: strays + ours.receive(request), BusAddress(3)
    )
    reading = await driver.read()
    assert (reading.cycles, reading.alarms, reading.charge_enabled) == (3, [], True)
