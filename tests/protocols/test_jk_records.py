"""JK's records, their framing on both links, and their passwords."""

import asyncio
import struct
from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway import protocols
from gateway.model import Alarm
from gateway.protocols.base import modbus
from gateway.protocols.base.message import found_in
from gateway.protocols.jk.ble.frame import ACKNOWLEDGEMENT, Request
from gateway.protocols.jk.modbus import frame
from gateway.protocols.jk.modbus.overhearer import JkOverhearer
from gateway.protocols.jk.records import device_info
from gateway.protocols.jk.records.record import AT_TEXT, SIZE, Layout, RecordType, sealed
from gateway.traffic.recording import HOLD_TIMEOUT, LinkTap
from tests.support.jk import PASSWORDS, ble_board, holds_a_password, modbus_board
from tests.support.links import only

CELLS, SETTINGS, INFO = RecordType.CELL_INFO, RecordType.SETTINGS, RecordType.DEVICE_INFO
BOARD = ble_board(fixed_current=-12).board
RECORDS = {kind: BOARD.record(kind) for kind in (INFO, SETTINGS, CELLS)}


def changed(record, offset, code, *values):
    body = bytearray(record[:-1])
    struct.pack_into("<" + code, body, offset, *values)
    return sealed(bytes(body))


def in_pieces(data, cuts):
    edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    return [data[start:end] for start, end in pairwise(edges)]


@pytest.mark.parametrize("layout", Layout)
def test_a_lone_record_shows_its_layout(layout):
    board = ble_board(layout, cell_count=8).board
    assert only("jk", board.record(INFO)).info.extra["layout"] == layout
    assert only("jk", board.record(SETTINGS)).fields["layout"] == layout
    message = only("jk", board.record(CELLS))
    assert (message.fields["layout"], len(message.reading.cell_voltages)) == (layout, 8)


@pytest.mark.parametrize(
    ("bit", "alarms", "warnings"),
    [
        (0, [], [Alarm.CONNECTION_FAULT]),
        (11, [Alarm.CELL_UNDERVOLTAGE], []),
        (14, [Alarm.SHORT_CIRCUIT], []),
        (18, [], []),
        (19, [], []),
        (21, [], [Alarm.CELL_OVERTEMPERATURE]),
        (23, [Alarm.CURRENT_LIMITER_FAULT], []),
        (27, [Alarm.DISCHARGE_UNDERTEMPERATURE], []),
        (31, [Alarm.OTHER_FAULT], []),
    ],
)
def test_alarm_bits(bit, alarms, warnings):
    reading = only("jk-ble", changed(RECORDS[CELLS], 166, "I", 1 << bit)).reading
    assert (reading.alarms, reading.warnings) == (alarms, warnings)


def test_two_probes_at_exactly_zero_are_real_only_on_an_inverter_board():
    record = changed(RECORDS[CELLS], 256, "2h", 0, 0)
    other = changed(RECORDS[INFO], device_info.MODEL, "16s", b"JK_B2A8S20P")
    for info, temperatures in (RECORDS[INFO], [21, 22, 0, 0]), (other, [21, 22]):
        assert protocols.decode("jk-ble", info + record)[-1].reading.temperatures == temperatures


@pytest.mark.parametrize(
    ("record", "problem"),
    [
        (changed(RECORDS[CELLS], 150, "I", 26000), "its cells add up to"),
        (changed(RECORDS[CELLS], 173, "B", 101), "over 100 %"),
        (changed(RECORDS[CELLS], 4, "B", 9), "no record of type 9"),
        (changed(RECORDS[CELLS], 280, "4s", AT_TEXT), "a piece of it is missing"),
        (sealed(RECORDS[SETTINGS][:200] + RECORDS[INFO][20:119]), "runs on into"),
        (RECORDS[CELLS][:-1] + b"\xff", "its checksum"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_right_sum_is_not_enough(record, problem):
    assert problem in only("jk-ble", record).problem


def test_a_write_without_a_device_info_is_explained_only_as_far_as_it_is_clear():
    clear, unclear = (Request(register, (4).to_bytes(4, "little")) for register in (0x1C, 0x25))
    assert only("jk-ble", clear.encode()).settings == {"cell_count": 4}
    assert only("jk-ble", unclear.encode()).settings is None
    explained = protocols.decode("jk-ble", RECORDS[INFO] + unclear.encode())[-1]
    assert explained.settings == {"precharge_delay": 4}


_BETWEEN = st.sampled_from([b"", AT_TEXT, 2 * AT_TEXT, ACKNOWLEDGEMENT, ACKNOWLEDGEMENT[:5]])


@given(
    st.lists(
        st.tuples(_BETWEEN | st.binary(max_size=9), st.none() | st.integers(0, 14)), max_size=6
    ),
    st.lists(st.integers(0, 5000), max_size=12),
)
def test_a_lost_notification_costs_only_its_own_record(parts, cuts):
    stream, whole = b"", []
    for number, (between, lost) in enumerate(parts):
        record = changed(RECORDS[CELLS], 182, "I", number)
        if lost is None:
            whole.append(number)
        else:
            record = record[: 20 * lost] + record[20 * lost + 20 :]
        stream += between + record
    messages = protocols.decode("jk-ble", in_pieces(stream + RECORDS[SETTINGS], cuts))
    assert [message.reading.cycles for message in messages if message.reading] == whole


REPLIES = {a: modbus_board(a, fixed_current=1).reply_with(CELLS) for a in range(16)}
CYCLE = b"".join(frame.trigger(a, CELLS) + REPLIES[a] for a in (0, 1, 3, 15, 2))


def overheard(pieces):
    overhearer = JkOverhearer()
    heard = [each for found in found_in(frame.FRAMES, pieces) for each in overhearer.hear(found)]
    return [(each.address, each.reading.cycles) for each in heard]


@given(
    st.integers(0, len(CYCLE)), st.lists(st.integers(0, 5000), max_size=12), st.binary(max_size=9)
)
def test_listening_can_start_anywhere_on_a_bus(start, cuts, garbage):
    heard = overheard(in_pieces(CYCLE[start:] + garbage + CYCLE, cuts))
    assert heard[-5:] == [(address, address) for address in (0, 1, 3, 15, 2)]


@given(st.integers(0, len(CYCLE)), st.integers(1, 700), st.binary(max_size=12))
def test_no_loss_credits_a_reading_to_another_pack(start, length, garbage):
    heard = overheard([CYCLE[:start], garbage, CYCLE[start + length :]])
    assert [address for address, _ in heard] == [cycles for _, cycles in heard]


def test_a_record_whose_acknowledgement_was_lost_is_not_given_to_the_next_pack():
    bare_acknowledgement = frame.trigger(2, CELLS) + frame.acknowledgement(2, CELLS)
    next_pack = frame.trigger(3, CELLS) + REPLIES[3]
    assert overheard([REPLIES[1][:SIZE], bare_acknowledgement, next_pack]) == [(3, 3)]


@pytest.mark.parametrize("address", range(16))
def test_stray_bytes_around_an_acknowledgement_are_passed_over(address):
    reply = REPLIES[address]
    traffic = frame.trigger(address, CELLS) + reply[:SIZE] + b"\0" + reply[SIZE:] + b"\0"
    assert overheard([traffic, traffic]) == [(address, address)] * 2


def test_decode_takes_a_record_without_its_acknowledgement_but_not_with_a_damaged_one():
    assert "address" not in only("jk-modbus", REPLIES[1][:SIZE]).fields
    assert "acknowledgement" in only("jk-modbus", REPLIES[1][:-1] + b"\xff").problem


@pytest.mark.parametrize(("start", "count"), [(0x1000, 100), (0x1200, 120), (0x1400, 100)])
def test_a_plain_read_gives_what_the_record_does(start, count):
    sim = modbus_board(fixed_current=-3)
    request = modbus.read_request(1, 3, start, count)
    [reply] = sim.receive(request)
    for message in only("jk-modbus", reply), protocols.decode("jk-modbus", request + reply)[1]:
        assert (
            (start == 0x1000 and message.settings["rated_capacity"] == 280)
            or (start == 0x1200 and message.reading.current == -3)
            or (start == 0x1400 and message.info.firmware == "19.34")
        )


TRAFFIC = {
    "jk-ble": RECORDS[SETTINGS] + RECORDS[INFO] + ACKNOWLEDGEMENT + RECORDS[CELLS],
    "jk-modbus": REPLIES[2] + modbus_board().reply_with(INFO) + REPLIES[3],
}


@pytest.mark.parametrize("protocol", TRAFFIC)
def test_a_concealed_record_decodes_as_before(protocol):
    traffic = TRAFFIC[protocol]
    assert all(password in traffic for password in PASSWORDS)
    concealed = protocols.family(protocol).conceal(traffic)
    assert not holds_a_password(concealed)
    before, after = (protocols.decode(protocol, each) for each in (traffic, concealed))
    assert [(m.raw, m.info) for m in after] == [(m.raw, m.info) for m in before]


@given(
    st.sampled_from([*TRAFFIC]),
    st.integers(0, 620),
    st.integers(0, 320),
    st.binary(max_size=3),
    st.booleans(),
)
def test_no_damage_lets_a_password_through(protocol, start, length, noise, is_resealed):
    traffic = TRAFFIC[protocol]
    damaged = traffic[:start] + noise + traffic[start + length :]
    if is_resealed:  # the one time in 256 that the sum is right by chance
        damaged = sealed(damaged[: SIZE - 1]) + damaged[SIZE:]
    for each in damaged, traffic[start:], traffic[:start]:
        concealed = protocols.family(protocol).conceal(each)
        assert len(concealed) == len(each)
        assert not any(password in concealed for password in PASSWORDS)
        assert is_resealed or not holds_a_password(concealed)
        assert is_resealed or not any(
            holds_a_password(m.raw) for m in protocols.decode(protocol, each)
        )


def test_a_password_in_another_programs_traffic_is_masked():
    sim, password = modbus_board(), PASSWORDS[1]
    traffic = modbus.write_request(1, 0x1470, password)
    for start in 0x1400, 0x1428, 0x1438, 0x1470:
        request = modbus.read_request(1, 3, start, 64)
        traffic += request + b"".join(sim.receive(request))
    messages = protocols.decode("jk-modbus", traffic)
    messages += protocols.decode("jk-ble", Request(0xA0, password).encode())
    assert [message.problem for message in messages] == [None] * 10
    assert not holds_a_password(b"".join(message.raw for message in messages))
    assert password.decode() not in repr(messages)


async def recorded(protocol, pieces, pause):
    """What a recording holds of received pieces, with a request between every two."""
    lines = []
    tap = LinkTap([SimpleNamespace(id="pack", family=protocols.family(protocol))], lines.append)
    for piece in pieces:
        tap("rx", piece)
        tap("tx", b"\1")
        await asyncio.sleep(pause)
    await asyncio.sleep(2 * HOLD_TIMEOUT)
    assert [line.split()[-2] for line in lines] == ["rx", "tx"] * len(pieces)
    return bytes.fromhex("".join(line.split()[-1] for line in lines[::2]))


@pytest.mark.parametrize("protocol", TRAFFIC)
async def test_a_recording_keeps_records_whole_that_come_in_pieces(protocol):
    traffic = 3 * TRAFFIC[protocol]
    pieces = in_pieces(traffic, range(20, len(traffic), 20))
    kept = await recorded(protocol, pieces, pause=0.05)
    assert kept == protocols.family(protocol).conceal(traffic)
    assert not holds_a_password(kept)


@pytest.mark.parametrize("protocol", TRAFFIC)
@pytest.mark.parametrize("end", [440, None], ids=["never ends", "ends late"])
async def test_a_record_that_stalls_is_recorded_without_its_text(protocol, end):
    traffic = TRAFFIC[protocol][:end]
    pieces = in_pieces(traffic, range(20, len(traffic), 20))
    kept = await recorded(protocol, pieces, pause=2 * HOLD_TIMEOUT)
    assert len(kept) == len(traffic)
    assert not holds_a_password(kept)
