"""Boards that differ from the simulators, as their owners' logs show them.

The frames are built here, byte by byte, and not by the simulators.
"""

import struct

import pytest

from gateway import protocols
from gateway.errors import DeviceError
from gateway.links.can_frame import join_frame
from gateway.model import Alarm
from gateway.protocols.base import ascii_envelope
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.inverter_can.assembler import Assembler
from tests.control.test_wire_scan import packs, plug_in, scan
from tests.support.links import connect
from tests.support.racks import add_wire, cycles_seen, numbered_pack
from tests.support.site import RunningSite
from tests.support.waiting import until

READINGS, FLAGS, ALL = 0x42, 0x44, 0xFF


def pace(code, data, address=1):
    return ascii_envelope.encode(Envelope(0x25, address, 0x46, code, bytes(data)))


def pylontech(data):
    return ascii_envelope.encode(Envelope(0x20, 2, 0x46, 0, bytes(data)))


def measurements(cells, probes, full):
    start = struct.pack(f">B{cells}HB{probes}H", cells, *[3300] * cells, probes, *[2930] * probes)
    return start + struct.pack(">hHHBH", -50, 3300 * cells, full // 2, 2, full)


def pace_record(number, tail=b""):
    """Its cycle count is the pack's number."""
    return measurements(16, 6, 10000) + struct.pack(">2H", number, 10000) + tail


def pace_flags(tail=b""):
    return bytes([16, *bytes(16), 6, *bytes(6), *bytes(5), 0x06, *bytes(6)]) + tail


def pace_master(data_for):
    """A master on RS232, whose replies have `data_for(command, number)` after the flag byte."""

    def receive(request):
        asked = ascii_envelope.parse_if_intact(request.lstrip(b"\r"))
        if not asked:
            return []
        if asked.second_code not in {READINGS, FLAGS}:
            return [pace(0x04, b"")]
        data = data_for(asked.second_code, asked.data[0])
        return [pace(0, b"\0" + data)] if data else []

    master = numbered_pack("pace", 1)
    master.receive = receive
    return master


def tdt_data(command, number):
    """A rack of three. The master always states that count, and sends one record."""
    record = pace_record(number if number in {2, 3} else 1)
    return b"\3" + (record if command == READINGS else pace_flags())


@pytest.mark.parametrize("addresses", [[0], [1], [2], [1, 2, 3, 4]])
async def test_a_tdt_master_that_states_its_count_in_place_of_the_pack(rig, addresses):
    await add_wire(rig, "pace", [pace_master(tdt_data)], addresses)
    site = await RunningSite.start(rig, wait=False)
    for address in addresses[:3]:
        assert (await site.more_readings(f"p{address}", 3)).alarms == []
        assert cycles_seen(site, f"p{address}") == {max(address, 1)}
    assert not site.readings.get("p4")


async def test_a_scan_finds_the_packs_of_a_tdt_master(rig):
    port = await plug_in(rig, [pace_master(tdt_data)], 9600)
    assert packs(await scan(port)) == [("pace", 9600, address) for address in (1, 2, 3)]


@pytest.mark.parametrize("states_count", [False, True])
async def test_a_late_reply_of_a_relayed_pack_is_not_taken_for_the_masters(states_count):
    def data_for(command, number):
        record = pace_record(number) if command == READINGS else pace_flags()
        return number != ALL and bytes([2 if states_count else number]) + record

    def answer(request):
        replies = [*held, *pace_master(data_for).receive(request)]
        held.clear()
        if request == pace(READINGS, [2], address=2):
            held.extend(replies)
            return []
        return replies

    held = []
    first, link = connect("pace", answer)
    second = type(first)(BusAddress(2), first.health)
    assert (await first.read()).cycles == 1
    second.attach(link)
    with pytest.raises(DeviceError):
        await second.read()
    assert held
    assert (await first.read()).cycles == 1


async def test_a_reply_to_another_client_of_a_converter_is_not_taken_for_a_count():
    def answer(request):
        return [pace(0, b"\0\3" + pace_record(3)), *master.receive(request)]

    master = pace_master(lambda command, _: command == READINGS and b"\1" + pace_record(1))
    driver, _ = connect("pace", answer)
    assert [(await driver.read()).cycles for _ in range(3)] == [1, 1, 1]


@pytest.mark.parametrize(("asked", "address"), [([1], 1), ([ALL], 1), ([3, 1], 3), ([3, ALL], 3)])
def test_decode_tells_a_count_from_a_late_reply(asked, address):
    log = [*(pace(READINGS, [each]) for each in asked), pace(0, b"\0\3" + pace_record(1))]
    assert protocols.decode("pace", b"".join(log))[-1].fields["address"] == address


async def test_the_end_of_a_longer_flag_record_is_not_taken_for_a_cell_count(rig):
    def data_for(command, number):
        both = [pace_flags(tail=b"\x11"), pace_flags()]
        if command == READINGS:
            both = [pace_record(1), pace_record(2)]
        return b"\2" + b"".join(both) if number == ALL else bytes([number]) + both[number - 1]

    await add_wire(rig, "pace", [pace_master(data_for)], [1, 2])
    site = await RunningSite.start(rig, wait=False)
    assert (await site.more_readings("p2", 3)).extra["cell_alarms"] == {}


def test_a_pace_tail_of_ten_bytes_ends_with_the_health():
    records = [pace_record(number, bytes([51, *bytes(8), 97])) for number in (1, 2)]
    messages = protocols.decode("pace", pace(0, b"\0\2" + b"".join(records)))
    assert [(each.reading.soc, each.reading.soh) for each in messages] == [(51, 97)] * 2


def test_a_pace_with_no_number_on_its_board_has_the_packs():
    [message] = protocols.decode("pace", pace(0, b" " * 20 + b"PACK0042".ljust(20)))
    assert message.info.serial_number == "PACK0042"


def named_by(maker, data):
    """The reading in a Pylontech reply, after one that names this maker."""
    identity = pylontech(b"MODEL".ljust(10) + b"\1\0" + maker.ljust(20)) if maker else b""
    return protocols.decode("pylontech", identity + pylontech(b"\0\2" + data))[-1].reading


@pytest.mark.parametrize(
    ("maker", "cells", "count", "capacity"),
    [
        (b"Pylon", 15, 50000, 50),
        (b"Pylon", 15, 28000, 28),
        (b"Pylon", 16, 50000, 50),
        (b"Pylon", 16, 28000, 280),
        (b"", 15, 50000, 50),
        (b"", 15, 10000, 100),
        (b"", 8, 20000, 200),
        (b"ShenZhen PACE", 15, 46000, 460),
    ],
)
def test_the_unit_of_capacity_in_pylon_mode(maker, cells, count, capacity):
    reading = named_by(maker, measurements(cells, 5, count) + bytes(2))
    assert (reading.full_capacity, reading.soc) == (capacity, 50)


def test_the_codes_of_a_pace_in_pylon_mode_are_only_warnings():
    flags = bytes([16, *bytes(16), 5, 0, 1, 1, 1, 1, 0, 0, 0, 0, 0x06, 0, 0, 0])
    of_pace, of_pylontech = named_by(b"ShenZhen PACE", flags), named_by(b"Pylon", flags)
    assert (of_pace.alarms, of_pace.warnings) == ([], [Alarm.CELL_UNDERTEMPERATURE])
    assert (of_pylontech.alarms, of_pylontech.warnings) == ([Alarm.CELL_UNDERTEMPERATURE], [])


def test_a_serial_number_that_is_no_text_is_none():
    [message] = protocols.decode("pylontech", pylontech(b"\2" + b"\xe0A1\x80" * 4))
    assert message.info.serial_number is None


async def test_a_jk_that_misses_its_very_first_request_is_read():
    def answer(request):
        return sim.receive(request) if len(link.sent) % 2 == 0 else []

    sim = numbered_pack("jk-modbus", 1)
    driver, link = connect("jk-modbus", answer)
    assert (await driver.read()).cycles == 1


def can_frame(can_id, *words):
    return join_frame(can_id, struct.pack(f"<{len(words)}H", *words))


LIMITS = can_frame(0x351, 560, 1000, 1000, 480)


@pytest.mark.parametrize(("count", "volts"), [(5300, 53), (530, 53), (1200, 12), (90, 0.9)])
def test_a_voltage_is_in_decivolts_only_if_that_fits_the_limit(count, volts):
    log = [LIMITS, can_frame(0x356, count, 0, 200)]
    assert protocols.decode("inverter-can", log)[-1].reading.voltage == volts


async def test_a_battery_that_switches_off_keeps_its_scale(rig):
    sim, voltage = numbered_pack("inverter-can", 0), 5300
    sim.broadcast = lambda: [LIMITS, can_frame(0x356, voltage, 0, 200)]
    await rig.add("bank", "inverter-can", sim=sim)
    site = await RunningSite.start(rig, wait=False)
    await site.more_readings("bank")
    voltage, latest = 480, site.site.sessions["bank"].driver.latest
    await until(lambda: latest.peek().voltage != 53)
    assert latest.peek().voltage == 4.8


@pytest.mark.parametrize(
    ("frame", "temperatures"),
    [
        (can_frame(0x370, 180, 210, 3290, 3310), (18, 21)),
        (can_frame(0x373, 3310, 3290, 294, 291), (18, 21)),
        (can_frame(0x373, 3290, 3310, 18, 21), (None, None)),
    ],
)
def test_extremes_in_the_other_order_or_in_no_kelvins(frame, temperatures):
    reading = protocols.decode("inverter-can", [frame, can_frame(0x356, 5300)])[-1].reading
    found = reading.extra.get("temperature_min"), reading.extra.get("temperature_max")
    assert (reading.cell_min, reading.cell_max, found) == (3.29, 3.31, temperatures)


def test_a_frame_that_is_slower_than_the_rest_counts_until_it_stops():
    assembler, known = Assembler(), []
    for second in range(60):
        if second in {0, 10, 20}:
            assembler.add(0x355, b"\x32\0", second)
        assembler.add(0x356, bytes([second, 20]), second)
        known.append(0x355 in assembler.frames(second))
    assert (all(known[10:40]), any(known[46:])) == (True, False)
