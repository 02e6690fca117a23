"""Properties of the framers and overhearers of shared buses: any start, any cut, any garbage.

Each pack has values of its own, so a reading that is credited to another, or is a mix, shows.
"""

from dataclasses import replace
from itertools import accumulate, combinations, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway import protocols
from gateway.links.can_frame import join_frame
from gateway.protocols.base import ascii_envelope, dialects, modbus
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.bus_monitor import BusMonitor
from gateway.protocols.base.framing import Framer
from gateway.protocols.inverter_can.frames import Id
from gateway.protocols.jk.modbus.frame import ACKNOWLEDGEMENT_SIZE
from gateway.protocols.jk.modbus.simulator import JkMasterSimulator
from gateway.protocols.jk.records import record
from gateway.protocols.seplos_v3.simulator import BankMaster
from tests.support.racks import numbered_pack

ADDRESSES = 2, 3, 4
LONGEST_FRAME = {"jk-modbus": 312, "seplos-v3": 259, "pace": 4113, "pylontech": 4113}


def one_round(protocol):
    """The frames of a master that asks each pack once."""
    packs = [numbered_pack(protocol, a, fixed_current=a, temperature=20 + a) for a in ADDRESSES]
    packs[1].pack.charge_on = False
    first = numbered_pack(protocol, 1, fixed_current=1)
    match protocol:
        case "jk-modbus":
            packs[1].board.set("charge", False)
            master = JkMasterSimulator(first.pack, packs)
            return [frame for _ in range(7) for frame in master.broadcast()]
        case "seplos-v3":
            return BankMaster([first, *packs]).broadcast()
        case "pace":
            first.relayed = packs
            return first.broadcast()
    return [frame for pack in packs for frame in pack.broadcast()]


def framed(protocol, pieces):
    framer = Framer(protocols.family(protocol).driver.frames)
    return [found for piece in pieces for found in framer.feed(piece)] + framer.finish()


def overheard(protocol, pieces):
    """Each reading, with the address that it is credited to."""
    overhearer = protocols.family(protocol).driver.overhearer()
    heard = [each for found in framed(protocol, pieces) for each in overhearer.hear(found)]
    return [(each.address, replace(each.reading, time=0)) for each in heard if each.reading]


ROUNDS = {protocol: one_round(protocol) for protocol in LONGEST_FRAME}
TRUE = {protocol: dict(overheard(protocol, 2 * frames)) for protocol, frames in ROUNDS.items()}
each_protocol = pytest.mark.parametrize("protocol", ROUNDS)


def any_traffic(test):
    """Each example is dozens of frames, so half as many will do."""
    return settings(max_examples=settings.default.max_examples // 2)(given(data=st.data())(test))


@st.composite
def damaged_traffic(draw, protocol):
    """Two rounds, joined anywhere, with stretches lost, replaced or put in, and frames missing."""
    frames = 2 * ROUNDS[protocol]
    lost = draw(st.sets(st.integers(0, len(frames) - 1), max_size=6))
    stream = bytearray(b"".join(frame for at, frame in enumerate(frames) if at not in lost))
    starts = st.builds(lambda f, size: f[:size], st.sampled_from(frames), st.integers(1, 40))
    for _ in range(draw(st.integers(0, 4))):
        at, size = draw(st.integers(0, len(stream))), draw(st.integers(0, 400))
        stream[at : at + size] = draw(st.binary(max_size=30) | starts)
    return bytes(stream[draw(st.integers(0, len(stream) // 2)) :])


def in_pieces(data, stream):
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=20)))
    return [stream[start:end] for start, end in pairwise([0, *cuts, len(stream)])]


def measured(reading):
    return reading.cycles, reading.current, reading.cell_voltages, reading.temperatures


@each_protocol
def test_a_clean_round_gives_each_packs_own_values(protocol):
    for address in ADDRESSES:
        reading = TRUE[protocol][address]
        assert (reading.cycles, reading.temperatures[0]) == (address, 20 + address)
        assert reading.charge_enabled is (address != 3)


@each_protocol
@any_traffic
def test_no_way_of_cutting_the_traffic_changes_what_is_found(protocol, data):
    stream = data.draw(damaged_traffic(protocol))
    assert framed(protocol, in_pieces(data, stream)) == framed(protocol, [stream])


@each_protocol
@any_traffic
def test_no_damage_credits_a_value_to_another_pack(protocol, data):
    stream = data.draw(damaged_traffic(protocol))
    for address, reading in overheard(protocol, in_pieces(data, stream)):
        true = TRUE[protocol][address]
        assert measured(reading) == measured(true)
        assert reading.charge_enabled in {true.charge_enabled, None}


def test_a_jk_record_that_meets_another_packs_acknowledgement_is_dropped():
    """After such a loss both checksums are right, since neither covers the other's bytes."""
    frames, one = ROUNDS["jk-modbus"], b"".join(ROUNDS["jk-modbus"])
    ends = zip(accumulate(map(len, 2 * frames)), 2 * frames, strict=True)
    starts = [end - ACKNOWLEDGEMENT_SIZE for end, frame in ends if len(frame) > record.SIZE]
    for first, second in combinations(starts, 2):
        spliced = one + (2 * one)[:first] + (2 * one)[second:]
        for address, reading in overheard("jk-modbus", [spliced]):
            assert measured(reading) == measured(TRUE["jk-modbus"][address]), (first, second)


@each_protocol
@any_traffic
def test_after_any_damage_the_next_round_gives_every_pack(protocol, data):
    stream = data.draw(damaged_traffic(protocol)) + 2 * b"".join(ROUNDS[protocol])
    latest = dict(overheard(protocol, in_pieces(data, stream)))
    assert {a: measured(r) for a, r in latest.items()} == {
        a: measured(r) for a, r in TRUE[protocol].items()
    }


@each_protocol
@any_traffic
def test_a_master_is_noticed_wherever_its_traffic_is_joined(protocol, data):
    frames = protocols.family(protocol).driver.frames
    monitor = BusMonitor(None if frames is ascii_envelope.FRAMES else frames)
    stream = b"".join(ROUNDS[protocol])
    stream = data.draw(st.binary(max_size=30)) + stream[data.draw(st.integers(0, 400)) :] + stream
    for piece in in_pieces(data, stream):
        monitor.on_data(piece)
    assert monitor.has_master


@each_protocol
@any_traffic
def test_the_buffer_is_bounded(protocol, data):
    framer = Framer(protocols.family(protocol).driver.frames)
    for piece in in_pieces(data, data.draw(damaged_traffic(protocol) | st.binary(max_size=5000))):
        framer.feed(piece)
        assert framer.buffered <= LONGEST_FRAME[protocol]


def resealed(frame, change):
    """The frame with other contents, under a right checksum."""
    if frame.startswith(b"~"):
        envelope = ascii_envelope.parse(frame)
        return ascii_envelope.encode(envelope._replace(data=change(envelope.data)))
    if frame.startswith(record.HEADER):
        data = change(frame[record.DATA_START : record.SIZE - 1])
        body = (frame[: record.DATA_START] + data).ljust(record.SIZE, b"\0")[: record.SIZE - 1]
        return record.sealed(body) + frame[record.SIZE :]
    if (parsed := modbus.parse(frame)).is_request:
        return parsed._replace(data=change(parsed.data)).encode()
    return modbus.read_reply(parsed.address, parsed.function, change(parsed.values))


@each_protocol
@any_traffic
def test_no_contents_under_a_right_checksum_crash_a_decoder_or_an_overhearer(protocol, data):
    def change(contents):
        changed = bytearray(contents)
        for _ in range(data.draw(st.integers(0, 3)) if changed else 0):
            changed[data.draw(st.integers(0, len(changed) - 1))] = data.draw(st.integers(0, 255))
        return bytes(changed[: data.draw(st.none() | st.integers(0, 300))])

    stream = b"".join(resealed(frame, change) for frame in ROUNDS[protocol][:8])
    for message in protocols.decode(protocol, stream):
        assert not (message.problem and (message.reading or message.settings or message.info))
    assert all(reading.cell_voltages for _, reading in overheard(protocol, [stream]))


@given(st.lists(st.tuples(st.sampled_from([*Id, 0x305, 0x4210]), st.binary(max_size=8))))
def test_no_can_frames_crash_the_decoder_of_the_inverters_bus(frames):
    messages = protocols.decode("inverter-can", [join_frame(*each) for each in frames])
    assert len([message for message in messages if message.raw]) == len(frames)


@given(
    codes=st.lists(st.integers(0, 2), min_size=24, max_size=24),
    events=st.lists(st.sampled_from([0, 1, 2, 4, 8, 16, 32, 64, 128]), min_size=20, max_size=20),
)
def test_no_flags_of_a_seplos_v2_pass_for_a_reading_of_another_dialect(codes, events):
    data = bytes([0, 1, 16, *codes[:16], 6, *codes[16:], len(events), *events])
    assert dialects.protocols_for(Envelope(0x20, 0, 0x46, 0, data)) == (dialects.SEPLOS,)
