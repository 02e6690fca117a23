"""The Modbus framer, which has only the CRC to go by."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU

from gateway.protocols.base import modbus
from gateway.protocols.base.framing import Framer

FRAMES = modbus.frames([(4, 36)])
addresses, words = st.integers(0, 247), st.integers(0, 0xFFFF)
registers = st.lists(words, min_size=2, max_size=60).map(
    lambda values: b"".join(value.to_bytes(2) for value in values)
)
starts = st.integers(0x1000, 0x2200)
requests = st.one_of(
    st.builds(modbus.read_request, addresses, st.integers(1, 4), starts, st.integers(1, 125)),
    st.builds(modbus.write_request, addresses, starts, registers),
)
replies = st.one_of(
    st.builds(modbus.read_reply, addresses, st.integers(1, 4), registers),
    st.builds(modbus.write_reply, addresses, starts, st.integers(1, 60)),
    st.builds(modbus.exception, addresses, st.integers(1, 4), st.integers(1, 6)),
)


def framed(stream, cuts=()):
    framer, ends = Framer(FRAMES), [0, *sorted(cuts), len(stream)]
    pieces = (stream[start:end] for start, end in pairwise(ends))
    return [found for piece in pieces for found in framer.feed(piece)] + framer.finish()


@given(requests | replies)
def test_the_crc_is_that_of_pymodbus(frame):
    assert frame[-2:] == FramerRTU.compute_CRC(frame[:-2]).to_bytes(2)


@given(requests, replies)
def test_a_request_is_told_from_a_reply(request, reply):
    assert [modbus.parse(each).is_request for each in (request, reply)] == [True, False]


@given(
    st.lists(st.tuples(st.binary(max_size=12), requests | replies), max_size=8),
    st.lists(st.integers(0, 600), max_size=10),
)
def test_every_frame_is_found_among_garbage_however_the_stream_is_cut(parts, cuts):
    stream = b"".join(garbage + frame for garbage, frame in parts)
    found = framed(stream)
    assert [each.frame for each in found if not each.fault] == [frame for _, frame in parts]
    assert framed(stream, [cut for cut in cuts if cut < len(stream)]) == found


@given(st.binary(max_size=3000))
def test_garbage_does_not_fill_the_buffer(garbage):
    (framer := Framer(FRAMES)).feed(garbage)
    assert framer.buffered < 260


@pytest.mark.parametrize(
    ("damage", "fault"),
    [(lambda frame: frame[:9] + b"\xff" + frame[10:], "checksum"), (lambda f: f[:20], "20 of 41")],
)
def test_only_a_usual_reply_is_reported_as_damaged(damage, fault):
    [found] = framed(damage(modbus.read_reply(2, 4, b"\x20" * 36)))
    assert fault in found.fault
    assert framed(damage(modbus.read_reply(2, 4, b"\x20" * 38))) == []
