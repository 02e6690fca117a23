"""Properties that hold for every family's framer and decoders."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway import protocols
from gateway.protocols.base import ascii_envelope as seplos_rs485
from gateway.protocols.base.framing import Framer
from gateway.protocols.bwbm import frame as bwbm
from gateway.protocols.jk import frame as jk
from gateway.protocols.seplos.ble import frame as seplos_ble
from gateway.protocols.seplos.commands import Frame as SeplosFrame
from tests.support.rig import simulator

# For each family: how a frame is taken apart and sealed again, and the requests that we send.
CODECS = {
    "jk": (jk.parse, lambda frame, data: frame._replace(payload=data).encode(), [jk.READ_ALL]),
    "bwbm": (
        bwbm.parse,
        lambda frame, data: frame._replace(data=data[:240]).encode(),
        [bwbm.Frame(16, function).encode() for function in bwbm.Function if 0 < function < 0x30],
    ),
    **{
        name: (
            codec.parse,
            lambda frame, data, codec=codec: codec.encode(frame._replace(data=data)),
            [codec.encode(SeplosFrame(0x20, 0, 0x46, each, b"\0\0")) for each in commands],
        )
        for name, codec, commands in [
            ("seplos-ble", seplos_ble, [0x61, 0x62, 0x51, 0x47, 0x4B, 0x4D]),
            ("seplos-rs485", seplos_rs485, [0x42, 0x44, 0x51, 0x47, 0x4B, 0x4D]),
        ]
    },
}


def replies_of(protocol):
    sim = simulator(protocol, fixed_current=3)
    sim.slaves, sim.is_v16 = 1, True
    return [reply for request in CODECS[protocol][2] for reply in sim.receive(request)]


REPLIES = {protocol: replies_of(protocol) for protocol in CODECS}
each_family = pytest.mark.parametrize("protocol", CODECS)


def garbage(protocol):
    """Random bytes seldom hold a header, so pieces of real frames are mixed in."""
    starts = st.builds(
        lambda r, n: r[: n % len(r)], st.sampled_from(REPLIES[protocol]), st.integers(0, 400)
    )
    return st.lists(st.binary(max_size=30) | starts, max_size=5).map(b"".join)


def new_framer(protocol):
    return Framer(protocols.family(protocol).driver.frames)


@each_family
@given(data=st.data())
def test_no_way_of_cutting_a_stream_changes_what_is_found(protocol, data):
    parts = st.lists(garbage(protocol) | st.sampled_from(REPLIES[protocol]), max_size=6)
    stream = b"".join(data.draw(parts))
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(stream))))), len(stream)]
    whole, cut = new_framer(protocol), new_framer(protocol)

    in_pieces = [
        found for i in range(len(cuts) - 1) for found in cut.feed(stream[cuts[i] : cuts[i + 1]])
    ]
    assert in_pieces + cut.finish() == whole.feed(stream) + whole.finish()


@each_family
@given(data=st.data())
def test_a_good_frame_is_found_at_once_after_any_garbage(protocol, data):
    reply, framer = data.draw(st.sampled_from(REPLIES[protocol])), new_framer(protocol)
    found = framer.feed(data.draw(garbage(protocol)) + reply)
    assert reply in [frame for frame, fault in found if not fault] + list(framer.look_ahead())


@each_family
@given(data=st.data())
def test_the_buffer_is_bounded(protocol, data):
    framer, noise = new_framer(protocol), data.draw(garbage(protocol))
    for _ in range(30):
        framer.feed(noise)
        assert framer.buffered < 1100


@each_family
def test_no_single_flipped_bit_yields_a_changed_value(protocol):
    reply = REPLIES[protocol][0]
    [good] = protocols.decode(protocol, reply)
    for bit in range(8 * len(reply)):
        damaged = (int.from_bytes(reply) ^ 1 << bit).to_bytes(len(reply))
        for message in protocols.decode(protocol, damaged):
            if message.reading:
                message.reading.time = good.reading.time
                assert message.reading == good.reading


@each_family
@settings(max_examples=6 * settings.default.max_examples)
@given(data=st.data())
def test_no_contents_under_a_right_checksum_crash_a_decoder(protocol, data):
    parse, seal, _ = CODECS[protocol]
    frame = parse(data.draw(st.sampled_from(REPLIES[protocol])))
    contents = bytearray(frame[-1])
    for at, byte in data.draw(
        st.lists(st.tuples(st.integers(0, 300), st.integers(0, 255)), max_size=4)
    ):
        if contents:
            contents[at % len(contents)] = byte
    contents = contents[: data.draw(st.none() | st.integers(0, 300))] + data.draw(
        st.binary(max_size=3)
    )

    message = protocols.decode(protocol, seal(frame, bytes(contents)))[0]
    assert not (message.problem and (message.reading or message.settings or message.info))
    assert not message.reading or 0 <= (message.reading.soc or 0) <= 100


@given(st.lists(st.tuples(st.integers(0, 0x56), st.binary(max_size=8)), max_size=200))
def test_no_can_frames_crash_the_decoder(frames):
    pieces = [b"\0\0\0\xf5" + bytes([group]) + rest for group, rest in frames]
    assert len(protocols.decode("topbms", pieces)) >= len(pieces)
