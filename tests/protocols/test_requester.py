"""Echoes, noise and late replies, seen through the BWBM driver."""

import asyncio
from contextlib import suppress

import pytest

from gateway.errors import FrameError, LinkError, NoReply, NoReplyCause
from gateway.links.endpoint import Endpoint
from gateway.protocols.bwbm.frame import Frame
from tests.support.links import connect
from tests.support.rig import simulator

REQUEST = Frame(16, 0x12).encode()


def reply(cycles, address=16):
    data = simulator("bwbm", cycles=cycles, fixed_current=1).receive(REQUEST)[0][5:-1]
    return Frame(address, 0x12, data).encode()


@pytest.mark.parametrize(
    ("pieces", "cause"),
    [
        ([], NoReplyCause.NOTHING),
        ([REQUEST], NoReplyCause.ECHO),
        ([REQUEST, b"\xff\xdf"], NoReplyCause.NOISE),
        ([reply(1, address=17)], NoReplyCause.OTHERS),
    ],
)
async def test_silence_says_what_came_instead(pieces, cause):
    driver, _ = connect("bwbm", lambda _: pieces)
    with pytest.raises(NoReply) as raised:
        await driver.read()
    assert (raised.value.cause, driver.health.timeouts, driver.health.bad_frames) == (cause, 1, 0)


@pytest.mark.parametrize("pieces", [[], [b"\xff\xdf"]])
async def test_silence_on_bluetooth_blames_no_wire(pieces):
    driver, link = connect("bwbm", lambda _: pieces)
    link.endpoint = Endpoint("ble", "AA:BB:CC:DD:EE:FF")
    with pytest.raises(NoReply, match="the signal may be weak"):
        await driver.read()


@pytest.mark.parametrize("damaged", [reply(1)[:-1] + b"\0", reply(1)[:30]], ids=["sum", "cut"])
async def test_a_damaged_reply_is_counted_and_not_returned(damaged):
    driver, _ = connect("bwbm", lambda _: [damaged])
    with pytest.raises(FrameError):
        await driver.read()
    assert (driver.health.timeouts, driver.health.bad_frames) == (0, 1)


async def test_a_false_header_does_not_hide_the_reply_behind_it():
    driver, _ = connect("bwbm", lambda _: [b"\x7f\x10\x02\xff", reply(7)])
    assert (await driver.read()).cycles == 7


async def test_a_repeated_first_piece_is_survived():
    good = reply(7)
    driver, _ = connect("bwbm", lambda _: [good[:20], good[:20], good[20:]])
    assert (await driver.read()).cycles == 7


async def test_a_reply_between_two_requests_is_dropped():
    answers = iter([[], [reply(2)]])
    driver, link = connect("bwbm", lambda _: next(answers, [reply(2)]))
    with pytest.raises(NoReply):
        await driver.read()
    link.arrive(reply(1))
    await asyncio.sleep(0.01)
    assert (await driver.read()).cycles == 2


async def test_a_late_reply_is_not_taken_for_the_answer_to_the_next_request():
    answers = iter([[], [reply(1), reply(2)]])
    driver, _ = connect("bwbm", lambda _: next(answers, [reply(2)]))
    with pytest.raises(NoReply):
        await driver.read()
    assert (await driver.read()).cycles == 2


async def test_a_slow_reply_after_a_timeout_is_doubted_and_asked_for_again():
    def answer(_):
        if len(link.sent) == 2:
            link.arrive(reply(1), after=0.5)
        return [reply(3)] if len(link.sent) == 3 else []

    driver, link = connect("bwbm", answer)
    with pytest.raises(NoReply):
        await driver.read()
    assert (await driver.read()).cycles == 3


async def test_the_gap_is_kept_after_any_traffic():
    sent_at, loop = [], asyncio.get_running_loop()
    driver, _ = connect("bwbm", lambda _: sent_at.append(loop.time()) or [reply(1)])
    driver.requester.gap = 0.2
    await driver.read()
    await driver.read()
    assert sent_at[1] - sent_at[0] >= 0.2


async def test_a_lost_link_ends_the_wait():
    driver, link = connect("bwbm", lambda _: link.fail("unplugged"))
    with pytest.raises(LinkError, match="unplugged"):
        await driver.read()


async def test_a_bms_that_is_always_too_late_gives_nothing_until_it_is_in_time_again():
    def answer(_):
        link.arrive(reply(len(link.sent)), after=delay)

    driver, link = connect("bwbm", answer)
    delay, readings = 0, []
    await driver.read()
    delay = 2.6
    for _ in range(5):
        with suppress(NoReply):
            readings.append(await driver.read())
    assert readings == []
    delay = 0
    assert (await driver.read()).cycles == len(link.sent)
