import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import NoReply
from gateway.protocols.jk import frame
from gateway.protocols.jk.password import conceal
from gateway.protocols.jk.registers import SIZES, join_registers
from gateway.protocols.jk.settings import SETTINGS
from tests.support.links import connect, only, row
from tests.support.rig import simulator

BASE = {0x79: bytes.fromhex("010CE4020CE5"), 0x83: (660).to_bytes(2)}


def table(tail=b"", **registers):
    given = {int(at[1:], 16): value for at, value in registers.items()}
    raw = {at: v.to_bytes(SIZES[at]) if isinstance(v, int) else v for at, v in given.items()}
    payload = join_registers(dict(sorted((BASE | raw).items()))) + tail
    return only("jk", frame.Frame(6, 0, 1, payload).encode())


FIRMWARE = b"11.XW_S11.26___"


@pytest.mark.parametrize(
    ("registers", "amperes"),
    [
        ({"x84": 11000, "xC0": 0}, -10),
        ({"x84": 9500, "xC0": 0}, 5),
        ({"x84": 0x07D0, "xC0": 1}, -20),
        ({"x84": 0x87D0, "xC0": 1}, 20),
        ({"x84": 9500, "xB7": FIRMWARE}, 5),
        # With the encoding unknown, any number could be a hundred amperes off.
        ({"x84": 0x87D0, "xB7": FIRMWARE}, None),
        ({"x84": 0}, None),
        ({"x84": 0, "xC0": 2}, None),
        ({"x84": 0x07D0, "xB7": FIRMWARE, "tail": b"\xc5\x01\x02"}, None),
        ({"x84": 0x07D0, "tail": b"\x88\x01\x02\xc0\x01"}, -20),
    ],
)
def test_current(registers, amperes):
    assert table(**registers).reading.current == amperes


@pytest.mark.parametrize(
    ("raw", "celsius"), [(0, 0), (99, 99), (100, 0), (101, -1), (140, -40), (141, None)]
)
def test_temperature(raw, celsius):
    assert table(x80=raw).reading.mosfet_temperature == celsius


def test_a_reply_that_stops_early_says_nothing_of_the_rest():
    reading = table().reading
    assert (reading.voltage, reading.cell_voltages) == (6.6, [3.3, 3.301])
    assert (reading.soc, reading.alarms, reading.charge_enabled) == (None, None, None)


@pytest.mark.parametrize(("firmware", "capacity"), [(b"10.XW_S10.08___", None), (FIRMWARE, 256)])
def test_a_capacity_that_old_firmware_cuts_short_is_not_published(firmware, capacity):
    assert table(xB7=firmware, xB9=256).reading.full_capacity == capacity


@pytest.mark.parametrize(
    "registers",
    [{"x85": 101}, {"x8A": 3}, {"x79": bytes.fromhex("020CE4010CE5")}, {"tail": b"\x89\x00"}],
)
def test_contents_that_do_not_add_up_are_rejected(registers):
    assert table(**registers).problem


def test_every_writable_register_has_a_row():
    writable = {*range(0x8E, 0xC0)} - {0xB2, 0xB7, 0xBD}
    assert sorted(setting.at for setting in SETTINGS) == sorted(writable)


async def test_our_requests_are_the_known_ones():
    driver, link = connect("jk", simulator("jk").receive)
    await driver.probe()
    await driver.write({row("jk", "charge"): True})
    await driver.write_another_way({row("jk", "charge"): True})
    assert [request.hex(" ").upper() for request in link.sent] == [
        "4E 57 00 13 00 00 00 00 01 03 00 00 00 00 00 00 68 00 00 01 24",
        "4E 57 00 13 00 00 00 00 06 03 00 00 00 00 00 00 68 00 00 01 29",
        "4E 57 00 14 00 00 00 00 05 02 00 00 00 00 00 00 00 68 00 00 01 28",
        "4E 57 00 14 00 00 00 00 02 02 00 AB 01 00 00 00 00 68 00 00 01 D1",
        "4E 57 00 14 00 00 00 00 02 03 02 AB 01 00 00 00 00 68 00 00 01 D4",
    ]


async def test_a_sleeping_board_is_woken():
    sim = simulator("jk")
    sim.asleep = True
    driver, _ = connect("jk", sim.receive)
    with pytest.raises(NoReply):
        await driver.read()
    assert (await driver.read()).cycles == 42


async def test_the_zeros_of_a_starting_board_are_not_published():
    sim = simulator("jk", fixed_current=0)
    driver, _ = connect("jk", sim.receive)
    await driver.read()
    sim.pack.remaining = sim.pack.cycles = 0
    reading = await driver.read()
    assert (reading.soc, reading.cycles) == (None, None)

    new_pack, _ = connect("jk", sim.receive)
    assert (await new_pack.read()).soc == 0


REPLY = simulator("jk", fixed_current=1).receive(frame.READ_ALL)[0]


def test_a_concealed_frame_decodes_as_before():
    assert b"s3cret42" in REPLY
    concealed = conceal(frame.READ_ALL + REPLY)
    assert concealed.startswith(frame.READ_ALL)
    assert b"s3cret" not in concealed
    assert only("jk", concealed[len(frame.READ_ALL) :]).settings == only("jk", REPLY).settings


@given(st.integers(0, len(REPLY)), st.integers(0, len(REPLY)), st.binary(max_size=3), st.booleans())
def test_no_damage_lets_the_password_through(start, end, noise, resealed):
    damaged = REPLY[:start] + noise + REPLY[max(start, end) :]
    if resealed and len(damaged) == len(REPLY):
        damaged = frame.sealed(damaged[:-4])
    for traffic in damaged, REPLY[start:]:
        concealed = conceal(traffic)
        assert len(concealed) == len(traffic)
        assert b"cret" not in concealed


async def test_a_reply_that_stops_early_keeps_the_encoding_of_those_before():
    sim = simulator("jk", fixed_current=-8.8)
    [whole] = sim.receive(frame.READ_ALL)
    replies = iter([whole, frame.Frame(6, 0, 1, frame.parse(whole).payload[:-2]).encode()])
    driver, _ = connect("jk", lambda _: [next(replies)])
    assert [(await driver.read()).current for _ in range(2)] == [-8.8, -8.8]
