"""JK records and requests that owners have published. Skipped without a copy of them."""

import json
from datetime import timedelta

import pytest

from gateway import protocols
from gateway.errors import FrameError
from gateway.model.info import Chemistry
from gateway.protocols.base import modbus
from gateway.protocols.jk.ble import writes
from gateway.protocols.jk.modbus import frame, registers
from gateway.protocols.jk.records import device_info
from gateway.protocols.jk.records.cell_info import decode_reading
from gateway.protocols.jk.records.record import SIZE, Layout, RecordType, RecordView
from gateway.protocols.jk.records.settings import (
    EPOCH,
    FIELDS,
    FLAG_WORD,
    SETTINGS_MASK,
    decode_settings,
)
from tests.protocols.test_captures import FOLDER, everything_in
from tests.support.jk import add_without_radio, ble_board, modbus_board
from tests.support.links import row
from tests.support.rig import EVERYTHING
from tests.support.site import RunningSite

CAPTURES = [
    json.loads(line)
    for file in sorted(FOLDER.glob("more/jk-*.jsonl"))
    for line in file.read_text().splitlines()
]


def captures(*kinds, protocol=None):
    chosen = [c for c in CAPTURES if c["kind"] in kinds and protocol in {None, c["protocol"]}]
    return pytest.mark.parametrize("capture", chosen, ids=lambda capture: capture["name"])


def raw(capture, key="hex"):
    return bytes.fromhex(capture.get(key, ""))


def sibling(capture, kind):
    """A record of the same board, or nothing."""
    same = (c for c in CAPTURES if (c["device"], c["kind"]) == (capture["device"], kind))
    return next(map(raw, same), b"")


@captures("device_info", "settings", "cell_info", "read_reply")
@pytest.mark.parametrize("knows_the_board", [False, True])
def test_a_record_gives_its_values(capture, knows_the_board):
    before = sibling(capture, "device_info") if knows_the_board else b""
    stream = before + raw(capture, "request") + raw(capture)
    messages = protocols.decode(capture["protocol"], stream)
    assert [message.problem for message in messages if message.problem] == []
    found = everything_in(messages[-1])
    assert {key: found.get(key) for key in capture["expect"]} == capture["expect"]
    if capture["kind"] == "settings":
        assert messages[-1].settings.keys() == capture["expect"].keys()
    if len(raw(capture)) == frame.REPLY_SIZE:
        assert found["address"] == capture["address"]


@captures("read_reply")
def test_a_block_that_was_read_from_its_start_needs_no_request(capture):
    start, _ = modbus.parse(raw(capture, "request")).start_and_count
    [message] = protocols.decode("jk-modbus", raw(capture))
    assert bool(message.reading or message.settings) == (start in registers.BASES.values())
    assert everything_in(message).items() >= {"address": capture["address"]}.items()


@captures("cell_info", protocol="jk-ble")
def test_a_cell_info_fits_no_other_layout(capture):

    for layout in set(Layout) - {capture["layout"]}:
        with pytest.raises(FrameError):
            decode_reading(RecordView(raw(capture)), layout, is_inverter_board=False)


@captures("device_info", "stream")
def test_no_password_is_shown(capture):
    assert b"8642" in raw(capture) or b"q7Zk" in raw(capture)
    shown = repr(protocols.decode(capture["protocol"], raw(capture)))
    assert ("8642" in shown, "q7Zk" in shown) == (False, False)


@captures("stream")
def test_a_stream_gives_its_records_in_its_own_pieces(capture):
    rest, pieces = raw(capture), []
    for size in capture["notification_sizes"]:
        pieces, rest = [*pieces, rest[:size]], rest[size:]
    messages = protocols.decode("jk", pieces)
    assert not any(message.problem for message in messages)
    types = [message.fields["type"] for message in messages if "type" in message.fields]
    assert types == capture["expect"]["record_types"]


@captures("cell_info", protocol="jk-ble")
async def test_a_real_boards_records_are_published_by_the_driver(rig, monkeypatch, capture):
    sim = ble_board(Layout(capture["layout"]))
    sim.quirks, simulated = sim.real_quirks, sim.board.record
    if not sibling(capture, "device_info"):  # only an inverter board has probes 4 and 5
        has_four_probes = len(capture["expect"].get("temperatures") or ()) > 2
        sim.board.stored[RecordType.DEVICE_INFO][device_info.MODEL + 3] = b"_P"[has_four_probes]
    real = {
        RecordType.DEVICE_INFO: sibling(capture, "device_info"),
        RecordType.SETTINGS: sibling(capture, "settings"),
        RecordType.CELL_INFO: raw(capture),
    }
    sim.board.record = lambda kind: real[kind][:SIZE] or simulated(kind)
    await add_without_radio(rig, monkeypatch, sim)
    site = await RunningSite.start(rig)
    reading = await site.more_readings("pack", 3)
    found = reading.as_payload() | reading.extra
    assert {key: found.get(key) for key in capture["expect"]} == capture["expect"]
    assert (len(sim.requests), site.batteries["pack"].health.bad_frames) == (2, 0)


@captures("bus")
def test_a_masters_cycle_gives_each_packs_records_and_our_requests(capture):
    messages = protocols.decode("jk-modbus", raw(capture))
    records = [[m.fields["address"], m.fields["type"]] for m in messages if "type" in m.fields]
    assert records == capture["expect"]["records"]
    ours = {frame.trigger(address, kind) for address in range(16) for kind in frame.TRIGGERS}
    assert {m.raw for m in messages if "type" not in m.fields} <= ours
    assert b"".join(message.raw for message in messages) == raw(capture)


@captures("logbook")
def test_the_logbook(capture):
    [message] = protocols.decode("jk-ble", raw(capture))
    entries = [[entry["run_time"], entry["event_code"]] for entry in message.fields["entries"]]
    assert entries == capture["expect"]["entries"]


@captures("detail_log")
def test_the_detail_log(capture):
    [message] = protocols.decode("jk-ble", raw(capture))
    expected, first = dict(capture["expect"]["first_record"]), message.fields["entries"][0]
    assert message.fields["first_index"] == capture["expect"]["first_index"]
    assert message.fields["count"] == capture["expect"]["count"]
    assert first["time"] == (EPOCH + timedelta(seconds=expected.pop("clock"))).isoformat()
    assert first["extra"]["event_code"] == expected.pop("event")
    assert {key: first[key] for key in expected} == expected


@captures("write", protocol="jk-ble")
def test_our_bluetooth_write_equals_the_captured_one_but_for_its_padding(capture):
    captured, layout, sets = raw(capture), Layout(capture["layout"]), capture["expect"]["sets"]
    assert (
        writes.decode_write(writes.Request(captured[4], captured[6:][: captured[5]]), layout)
        == sets
    )
    for name, value in sets.items():
        ours, used = writes.encode_write(FIELDS[layout][name], value), 6 + captured[5]
        assert ours[:used] == captured[:used]
        assert ours == captured or any(captured[used:-1])  # the maker's app pads with random bytes


@captures("write", protocol="jk-modbus")
def test_our_modbus_write_equals_the_captured_one(capture):
    request, *replies = protocols.decode("jk-modbus", raw(capture) + raw(capture, "reply"))
    expected = capture["expect"]
    assert request.fields["register"] == expected["register"]
    assert [m.fields.get("exception") for m in replies] == [expected.get("exception")] * len(
        replies
    )
    if "exception" in expected or "chemistry" in expected["sets"]:
        return  # we send neither these nor a preset
    assert request.settings == expected["sets"]
    changes = {row("jk-modbus", name): value for name, value in expected["sets"].items()}
    before = bytearray(SIZE)
    before[FLAG_WORD : FLAG_WORD + 2] = b"\xff\xff"
    values = registers.encode_write(changes, before)
    assert modbus.write_request(capture["address"], next(iter(changes)).at, values) == raw(capture)


@captures("settings")
async def test_real_settings_can_be_applied_to_a_simulated_pack(rig, monkeypatch, capture):
    layout = Layout(capture["layout"])
    settings = decode_settings(RecordView(raw(capture)[:SIZE]), layout)
    top = settings.get("cell_overvoltage_protection", 3.65)
    chemistry = Chemistry.LTO if top < 3 else Chemistry.NMC if top > 3.75 else Chemistry.LFP
    keys = {"allow": EVERYTHING, "chemistry": chemistry}
    if capture["protocol"] == "jk-ble":
        sim = await add_without_radio(rig, monkeypatch, ble_board(layout), **keys)
    else:
        sim = await rig.add("pack", "jk-modbus", sim=modbus_board(), **keys)
    big_board = b"JK_B2A24S30P".ljust(device_info.TEXT_SIZE, b"\0")
    sim.board.stored[RecordType.DEVICE_INFO][device_info.MODEL : device_info.HARDWARE] = big_board
    mask = slice(SETTINGS_MASK, SETTINGS_MASK + 8)
    sim.board.stored[RecordType.SETTINGS][mask] = raw(capture)[mask]
    site = await RunningSite.start(rig)
    wanted = {
        name: value
        for name, value in settings.items()
        if not (
            row(capture["protocol"], name).own or writes.why_not_writable(name, sim.board.board)
        )
    }
    results = await site.send(wanted, confirm="pack")
    if settings["cell_count"] == 2:  # a board on the bench, set to run NMC cells down to 1.3 V
        assert ({result.reason for result in results.values()}, sim.written) == ({"unsafe"}, [])
        return
    assert {result.error for result in results.values()} == {None}
    assert {name: sim.board.get(name) for name in wanted} == wanted
