"""Replies that are changed at random but keep a right checksum, through drivers and `decode`.

Either may refuse them, but only with one of our own errors. `make fuzz` runs this for much longer.
"""

import asyncio
import itertools
import random
import time
from contextlib import suppress

import pytest

from gateway import protocols
from gateway.errors import GatewayError
from gateway.outputs.encoding import encode
from gateway.protocols.base import ascii_envelope, modbus
from gateway.protocols.jk.records import record
from gateway.runtime.readings.impossible import why_misread
from tests.support.links import connect
from tests.support.rig import simulator

PROTOCOLS = "jk-ble", "jk-modbus", "seplos-v3", "pace", "pylontech", "inverter-can"
MIN_ROUNDS = 8
MAX_RECORDS = 5
CAN_ID_SIZE = 4


def changed(data, dice, *, may_resize=True):
    data = bytearray(data)
    for _ in range(dice.choice([1, 1, 2, 4, 30]) if data else 0):
        # Counts and types stand near the start.
        at = dice.randrange(min(len(data), dice.choice([8, 40, 999])))
        value = dice.choice([0, 1, 0x7F, 0x80, 0xFF, dice.randrange(256)])
        width = len(data[at : at + dice.choice([1, 1, 2, 4])])
        data[at : at + width] = bytes([value]) * width
    if may_resize and dice.random() < 0.25:
        data = data[: dice.randint(0, len(data))] + dice.randbytes(dice.choice([0, 0, 1, 2, 9]))
    return bytes(data)


def resealed(frame, dice, *, is_can):
    if is_can:
        return frame[:CAN_ID_SIZE] + changed(frame[CAN_ID_SIZE:], dice)[:8]
    if envelope := ascii_envelope.parse_if_intact(frame):
        return ascii_envelope.encode(envelope._replace(data=changed(envelope.data, dice)))
    if frame.startswith(record.HEADER) and len(frame) >= record.SIZE:
        body = changed(frame[len(record.HEADER) : record.SIZE - 1], dice, may_resize=False)
        return record.sealed(record.HEADER + body) + frame[record.SIZE :]
    if len(frame) > 5 and not modbus.crc_fault(frame):
        parsed = modbus.parse(frame)
        values = changed(parsed.data[1:], dice)[: modbus.MAX_DATA_BYTES]
        return modbus.read_reply(parsed.address, parsed.function, values)
    return changed(frame, dice)


def publish(reading):
    why_misread(reading)
    encode(reading.as_payload())


async def use(driver):
    async def poll():
        async for _, outcome in driver.readings():
            if not isinstance(outcome, GatewayError):
                publish(outcome)
                valid.append(outcome)

    async def read_history():
        records = driver.history()
        for _ in range(MAX_RECORDS):
            if entry := await anext(records, None):
                encode(entry.as_payload())

    valid = []
    for call in poll, driver.refresh_info, driver.refresh_settings, poll, read_history, poll:
        with suppress(GatewayError):
            await call()
    encode([driver.info and driver.info.as_payload(), driver.settings and dict(driver.settings)])
    return len(valid)


async def one_round(protocol, seed):
    """The number of replies that were changed, and of readings that came through."""
    dice, sim = random.Random(seed), simulator(protocol, seed=seed)
    share, traffic, spoilt = dice.choice([0.1, 0.3, 1]), [], []

    def spoil(frames):
        for frame in frames:
            if dice.random() < share:
                spoilt.append(resealed(frame, dice, is_can=bool(sim.can_id_bits)))
                traffic.append(spoilt[-1])
            else:
                traffic.append(frame)
            yield traffic[-1]

    def answer(request):
        traffic.append(request)
        return list(spoil(sim.receive(request)))

    async def broadcast():
        while sim.period:
            await asyncio.sleep(sim.period)
            for frame in spoil(sim.broadcast()):
                link.arrive(frame)

    driver, link = connect(protocol, answer)
    broadcasting = asyncio.create_task(broadcast())
    readings = await use(driver)
    broadcasting.cancel()
    await link.close()
    for message in protocols.decode(protocol, traffic):
        if message.reading:
            publish(message.reading)
    return len(spoilt), readings


@pytest.mark.parametrize("protocol", PROTOCOLS)
async def test_no_reply_makes_a_driver_or_a_decoder_fail_by_a_bug(protocol, request):
    bugs = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: bugs.append(context))
    until_cpu = time.process_time() + request.config.getoption("--fuzz-seconds")
    replies = readings = 0
    for seed in itertools.count():
        if seed >= MIN_ROUNDS and time.process_time() > until_cpu:
            break
        try:
            spoilt, valid = await one_round(protocol, seed)
        except Exception as bug:
            bug.add_note(f"with seed {seed}")
            raise
        assert not bugs, seed
        replies, readings = replies + spoilt, readings + valid
    print(f"{protocol}: {seed} rounds, {replies} changed replies, {readings} readings")
    assert replies
    assert readings
