"""When a bus counts as another master's."""

import asyncio

import pytest

from gateway.errors import SendingBlocked
from gateway.protocols.base import ascii_envelope, modbus
from gateway.protocols.base.ascii_envelope import Envelope
from gateway.protocols.base.bus_monitor import FREE_AFTER, LISTEN_TIME, BusMonitor


def ascii_frame(code, data=b"", address=2):
    return ascii_envelope.encode(Envelope(0x20, address, 0x46, code, data))


ASCII = ascii_frame(0x42, b"\2"), ascii_frame(0, bytes(40))
MODBUS = modbus.read_request(2, 4, 0x1000, 18), modbus.read_reply(2, 4, bytes(36))
either = pytest.mark.parametrize(("ours", "reply"), [ASCII, MODBUS], ids=["ascii", "modbus"])
# Noise that passes for the start of a long frame, in each envelope.
FALSE_STARTS = b"\x09\x03\xf0", b"~20024600F1FE"


def may_send(monitor, request=ASCII[0]):
    try:
        monitor.before_send(request)
    except SendingBlocked:
        return False
    return True


@pytest.fixture
async def monitor():
    monitor = BusMonitor()
    await asyncio.sleep(LISTEN_TIME)
    return monitor


async def test_it_listens_first():
    monitor = BusMonitor()
    await asyncio.sleep(LISTEN_TIME - 0.1)
    assert not may_send(monitor)
    await asyncio.sleep(0.1)
    assert may_send(monitor)


@either
@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize("noise", [b"", b"\0", *FALSE_STARTS])
async def test_our_own_exchanges_leave_the_bus_free(monitor, ours, reply, echo, noise):
    for _ in range(20):
        assert may_send(monitor, ours)
        for piece in noise, ours if echo else b"", noise, reply[:7], reply[7:]:
            monitor.on_data(piece)
        await asyncio.sleep(1)


@either
@pytest.mark.parametrize("foreign", [ASCII[0], MODBUS[0]], ids=["ascii", "modbus"])
@pytest.mark.parametrize("noise", [b"", *FALSE_STARTS])
async def test_one_foreign_request_blocks_for_long_though_it_equals_ours(
    monitor, ours, reply, foreign, noise
):
    monitor.before_send(ours)
    monitor.on_data(reply)
    monitor.on_data(noise + foreign)
    assert not may_send(monitor, ours)
    monitor.start_listening()  # as on a new link
    await asyncio.sleep(FREE_AFTER - 1)
    assert not may_send(monitor, ours)
    await asyncio.sleep(1)
    assert may_send(monitor, ours)


@either
async def test_a_request_is_our_echo_only_once_and_at_once(monitor, ours, reply):
    late = BusMonitor()
    monitor.before_send(ours)
    monitor.on_data(ours + ours)
    await asyncio.sleep(LISTEN_TIME)
    late.before_send(ours)
    await asyncio.sleep(0.8)
    late.on_data(ours)
    assert (monitor.has_master, late.has_master) == (True, True)


@either
async def test_one_reply_that_nobody_asked_for_delays_and_two_block(monitor, ours, reply):
    monitor.on_data(reply)
    assert (may_send(monitor), monitor.has_master) == (False, False)
    monitor.on_data(reply)
    assert monitor.has_master


async def test_noise_holds_requests_back_only_until_a_pack_has_answered(monitor):
    monitor.on_data(b"\xff\xfe" * 8)
    assert not may_send(monitor)
    await asyncio.sleep(LISTEN_TIME)
    assert may_send(monitor)
    monitor.on_data(ASCII[1])
    monitor.on_data(b"\xff\xfe" * 8)
    assert may_send(monitor)


@pytest.mark.parametrize("reply", [ascii_frame(0x90), ascii_frame(0x42, bytes(64))])
async def test_a_reply_with_a_command_for_its_return_code_is_no_request(monitor, reply):
    monitor.before_send(ASCII[0])
    monitor.on_data(reply)
    assert may_send(monitor)
