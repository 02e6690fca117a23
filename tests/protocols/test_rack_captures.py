"""Published frames of Seplos V3, PACE, Pylontech and the inverter's CAN. Skipped without a copy.

Each goes through `decode`, and the readings also through the driver, which has its own checks.
"""

import json
from contextlib import nullcontext

import pytest

from gateway import protocols
from gateway.errors import Declined, DeviceError, OtherProtocol
from gateway.protocols.base import ascii_envelope, modbus
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.message import found_in
from gateway.protocols.jk.modbus.driver import JkModbusDriver
from gateway.protocols.jk.modbus.overhearer import JkOverhearer
from gateway.protocols.pace.commands import Command
from gateway.protocols.seplos_v3 import blocks, requests
from tests.protocols import test_captures, test_jk_captures
from tests.protocols.test_captures import FOLDER, everything_in
from tests.support.links import connect, row
from tests.support.rig import simulator

PROTOCOLS = "seplos-v3", "pace", "pylontech", "inverter-can"
CAPTURES = [
    json.loads(line) | {"protocol": protocol}  # those over Bluetooth have a name of their own
    for protocol in PROTOCOLS
    for file in FOLDER.glob(f"more/{protocol}.jsonl")
    for line in file.read_text().splitlines()
]
OUR_NAMES = {
    "max_cell_temperature": "temperature_max",
    "min_cell_temperature": "temperature_min",
    "mean_cell_temperature": "temperature_mean",
    "rtn": "return_code",
}
ASCII_PROTOCOLS = {"seplos-rs485", "pace", "pylontech"}


def each_of(chosen):
    return pytest.mark.parametrize("capture", chosen, ids=lambda capture: capture["name"])


def captures(protocol=None, *kinds, rejected=False):
    return [
        capture
        for capture in CAPTURES
        if protocol in {None, capture["protocol"]}
        and (capture["kind"] in kinds or not kinds)
        and ("reject" in capture["expect"]) == rejected
    ]


def raw(capture, key="hex"):
    return bytes.fromhex(capture.get(key, ""))


def can_frames(capture):
    halves = (line.split("#") for line in capture["can"])
    return [bytes.fromhex(can_id.zfill(8) + data) for can_id, data in halves]


def expected_packs(capture):
    """The expected values, for each pack in the capture."""
    stated, labelled = capture["expect"], capture.get("also_model_labelled", {})
    packs = stated.get("packs", [stated])
    others = labelled.get("packs", [labelled] * len(packs))
    return [first | second for first, second in zip(packs, others, strict=True)]


def values_in(reading):
    payload = reading.as_payload()
    return payload | payload["extra"]


def assert_has(found, expected):
    ours = {key: found.get(OUR_NAMES.get(key, key)) for key in expected}
    for key in ours.keys() & {"alarms", "warnings"}:
        ours[key] = ours[key] and sorted(ours[key])
        expected = expected | {key: expected[key] and sorted(expected[key])}
    for key in ours.keys() & {"can_protocol", "rs485_protocol"}:
        expected = expected | {key: row("pace", key).kind.decode(expected[key])}
    assert ours == expected


def decoded(capture, *, with_request=True):
    stream = raw(capture, "request") + raw(capture) if with_request else raw(capture)
    return protocols.decode(
        capture["protocol"], can_frames(capture) if "can" in capture else stream
    )


async def replaying(capture, address):
    """A driver whose pack gives this reply to any request of the same command, and no other."""
    command = ascii_envelope.parse(raw(capture, "request")).second_code

    def answer(request):
        return [raw(capture)] if ascii_envelope.parse(request).second_code == command else []

    driver, link = connect(capture["protocol"], answer, BusAddress(address))
    await driver.wait_until_ready()
    return driver, link


@each_of(captures())
def test_a_capture_gives_its_values(capture):
    messages, packs = decoded(capture), expected_packs(capture)
    assert capture.get("partial") or not any(message.problem for message in messages)
    if capture["kind"] == "bus":
        whole = (message for message in messages if message.title.startswith("whole"))
        messages = sorted(whole, key=lambda message: message.fields["address"])
        assert len(messages) == len(packs)
    for message, expected in zip(messages[-len(packs) :], packs, strict=True):
        found = everything_in(message) | {"written": messages[0].settings}
        if recorded := found.get("recorded"):
            found["time"] = recorded.isoformat()
        assert_has(found, expected)


@each_of(
    captures("pace", "42H", "44H", "C1H", "C2H", "A1H")
    + captures("pylontech", "42H", "44H", "47H", "51H", "92H", "93H", "96H")
    + captures("seplos-v3", "PIA", "PIB", "PIC", "VIA", "PCT", "SCA", "EIA")
)
def test_a_reply_gives_the_same_without_its_request(capture):
    def contents(messages):
        return [everything_in(message) | {"time": None} for message in messages]

    assert contents(decoded(capture, with_request=False)) == contents(decoded(capture)[1:])


@each_of(captures(rejected=True))
@pytest.mark.parametrize("with_request", [False, True])
def test_a_marked_capture_is_rejected(capture, with_request):
    messages = decoded(capture, with_request=with_request)
    assert messages[-1].problem
    assert not any(message.reading or message.settings or message.info for message in messages)


@each_of(captures(None, "42H", rejected=True))
async def test_a_marked_capture_gives_the_driver_no_reading(capture):
    driver, _ = await replaying(capture, ascii_envelope.parse(raw(capture, "request")).address)
    with pytest.raises(DeviceError):
        await driver.read()


@each_of(captures("pace", "42H"))
async def test_the_pace_driver_reads_each_pack(capture):
    packs, sender = expected_packs(capture), ascii_envelope.parse(raw(capture)).address
    for address, expected in enumerate(packs, sender):
        driver, _ = await replaying(capture, address)
        if expected.get("offline"):
            with pytest.raises(DeviceError, match="all zero"):
                await driver.read()
        else:
            assert_has(values_in(await driver.read()), expected)


@each_of([each for each in captures("pylontech", "42H") if "packs" not in each["expect"]])
async def test_the_pylontech_driver_reads_a_module_with_all_that_its_device_sent(capture):
    same = [c for c in captures("pylontech") if c["device"] == capture["device"]]
    own = [c for c in same if raw(c)[3:5] == raw(capture)[3:5]]
    replies = {raw(c, "request")[7:9]: [raw(c)] for c in own}
    driver, _ = connect("pylontech", lambda request: replies.get(request[7:9]))
    found = values_in(await driver.read())
    for part in own:
        if part["kind"] in {"42H", "44H", "92H"}:
            assert_has(found, *expected_packs(part))


@each_of(captures("seplos-v3", "bus"))
async def test_the_seplos_driver_overhears_each_pack(capture):
    for expected in expected_packs(capture):
        driver, link = connect("seplos-v3", lambda _: [], BusAddress(expected["address"]))
        for round_number in range(5):
            link.arrive(raw(capture), after=0.2 * round_number)
        assert_has(values_in(await driver.read()), expected)
        assert link.sent == []


@each_of([each for each in test_jk_captures.CAPTURES if each["kind"] == "bus"])
def test_every_record_of_a_jk_masters_cycle_is_overheard(capture):
    overhearer, frames = JkOverhearer(), found_in(JkModbusDriver.frames, [2 * raw(capture)])
    heard = [each.address for found in frames for each in overhearer.hear(found)]
    assert heard == 2 * [address for address, _ in capture["expect"]["records"]]


@each_of(captures("inverter-can"))
async def test_the_can_driver_gives_what_decode_gives(capture):
    driver, link = connect("inverter-can", lambda _: [])
    for second in range(2):
        for number, frame in enumerate(can_frames(capture)):
            link.arrive(frame, after=second + number / 100)
    found = values_in(await driver.read()) | driver.info.as_payload()
    assert_has(found, *expected_packs(capture))


SEPLOS_V2_READINGS = [
    capture
    for capture in test_captures.CAPTURES
    if capture["protocol"] == "seplos-rs485"
    and "cell_voltages" in capture["expect"]
    and any(message.reading for message in test_captures.decoded(capture))
]


@each_of(captures(None, "42H", "44H") + SEPLOS_V2_READINGS)
def test_the_other_dialects_refuse_a_reply_and_name_its_protocol(capture):
    for other in ASCII_PROTOCOLS - {capture["protocol"]}:
        [message] = protocols.decode(other, raw(capture))
        assert f'use protocol "{capture["protocol"]}"' in message.problem
        assert message.reading is None


@each_of(
    [
        capture
        for file in FOLDER.glob("more/reports.jsonl")
        for capture in map(json.loads, file.read_text().splitlines())
        if capture["name"] == "tdt-6022"
    ]
)
@pytest.mark.parametrize("protocol", sorted(ASCII_PROTOCOLS))
async def test_a_dialect_that_we_lack_is_named_by_its_version_and_cid1(capture, protocol):
    frame, name = capture["text"].encode(), "version 25H, CID1 4FH"
    assert name in protocols.decode(protocol, frame)[0].problem
    with pytest.raises(OtherProtocol, match=name):
        await connect(protocol, lambda _: [frame])[0].read()


def is_sent_by_us(capture):
    """Other programs also ask for things that we have no use for, or in a form that we avoid."""
    if capture["protocol"] == "seplos-v3":
        asked = blocks.requested(modbus.parse(raw(capture, "request")))
        ours = requests.on_a_wire(0).all() + requests.over_bluetooth(1).all()
        return asked in {read.block for read in ours}
    if capture["protocol"] == "pylontech":
        has_spare_bytes = capture["device"] == "us2000-plus"
        return not (has_spare_bytes or capture["kind"] == "4FH" or "packs" in capture["expect"])
    is_write = "written" in capture["expect"] or capture["kind"] in {"99H", "9AH", "9BH", "9CH"}
    return not is_write and capture["kind"] not in {"90H", "A6H"}


@each_of([each for each in captures() if "request" in each and is_sent_by_us(each)])
def test_our_read_request_equals_the_captured_one(capture):
    request = raw(capture, "request")
    if capture["protocol"] == "seplos-v3":
        ours = requests.on_a_wire(request[0]).all() + requests.over_bluetooth(1).all()
        assert request in {read.encode() for read in ours}
    else:
        address = BusAddress(ascii_envelope.parse(request).address)
        assert request in set(connect(capture["protocol"], None, address)[0].read_requests())


PACE_CONTROLS = {
    (Command.CHARGE_SWITCH, b"\0"): ("charge", True),
    (Command.CHARGE_SWITCH, b"\1"): ("charge", False),
    (Command.DISCHARGE_SWITCH, b"\0"): ("discharge", True),
    (Command.DISCHARGE_SWITCH, b"\1"): ("discharge", False),
    (Command.CONTROL, b"\x0d"): ("buzzer", True),
    (Command.CONTROL, b"\x0c"): ("buzzer", False),
    (Command.CONTROL, b"\x08"): ("current_limiter_gear", "high"),
    (Command.CONTROL, b"\x09"): ("current_limiter_gear", "low"),
    (Command.SHUT_DOWN, b"\1"): ("shutdown", True),
}


def written_by(capture):
    asked = ascii_envelope.parse(raw(capture, "request"))
    control = PACE_CONTROLS.get((asked.second_code, asked.data))
    return dict([control]) if control else capture["expect"].get("written")


@each_of([each for each in captures("pace") if written_by(each)])
async def test_our_pace_write_equals_the_captured_one(capture):
    """One value is written. The rest of its group must come from the pack's captured reply."""
    same = (each for each in captures("pace") if each["device"] == capture["device"])
    replies = {raw(each, "request"): [raw(each)] for each in same}
    sim = simulator("pace", BusAddress(0))
    driver, link = connect("pace", lambda r: replies.get(r) or sim.receive(r), BusAddress(0))
    written = written_by(capture)
    name = next((name for name in written if name.endswith("_warning")), next(iter(written)))
    await driver.wait_until_ready()
    await driver.read_values([setting := row("pace", name)])
    with pytest.raises(Declined) if capture["expect"].get("rtn") else nullcontext():
        await driver.write({setting: written[name]})
    assert link.sent[-1] == raw(capture, "request")


@each_of(captures("seplos-v3", "write"))
async def test_our_seplos_write_equals_that_of_another_program(capture):
    driver, link = connect("seplos-v3", lambda _: [raw(capture)])
    await driver.wait_until_ready()
    await driver.write({row("seplos-v3", k): v for k, v in capture["expect"]["written"].items()})
    assert link.sent == [raw(capture, "request")]
